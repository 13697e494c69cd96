import math
import tracemalloc
from pathlib import Path

import pytest
from hypothesis import given, strategies as st
from prometheus_client.parser import text_string_to_metric_families

from daemon.common.failures import FAILURES
from daemon.outputs.metrics.links import LinkMetrics
from estimator import Engine, LinkEstimate, Settings, Snapshot, convert_report
from estimator.estimate import PacketDelay, QueuePackets
from estimator.view import LinkView
from tests.daemon.outputs.examples import BULK, PROBED, VOICE
from tests.support.prometheus import promtool_complaints
from tests.support.reports import report


def estimate(node="a", link="l", peer="b", status="ok", **fields):
    return LinkEstimate(ts=0, node=node, link=link, peer=peer, status=status, **fields)


def snapshot(*estimates, now=0.0):
    return Snapshot(now=now, ts=0, settings=Settings(), links=map(LinkView, estimates))


def test_golden():
    links = snapshot(
        estimate(
            "zürich",
            'ge-0/0/1 "x"\\\n{%b}',
            delay_seconds=0.0135,
            cost_seconds=6.1e-7,
            utilization=0.82,
            loss=0.0,
            packet_delay_seconds=PacketDelay(0.015, 0.012, 0.028, 0.051, 0.07, "measured"),
            queue_packets=QueuePackets(7.1, 5.0, 17.0, 35.0, None, "batch"),
        ),
        estimate(link="full", peer=None, status="overloaded", delay_seconds=2.0, loss=math.nan),
        estimate(link="silent", status="stale", cost_seconds=0.25),
        estimate(link="cut", status="down"),
        estimate(link="another daemon's", cost_seconds=1.0, learned=True),
    )
    text = b"".join(LinkMetrics().render(links)).decode()
    assert text == Path(__file__).with_name("links.prom").read_text(encoding="utf-8")
    assert not promtool_complaints(text)


def test_a_snapshot_is_rendered_once_and_old_series_vanish():
    metrics = LinkMetrics()
    many = snapshot(*(estimate(link=str(n), delay_seconds=n / 7) for n in range(2500)))
    first = metrics.render(many)
    assert metrics.render(many) is first
    *_, delays = text_string_to_metric_families(b"".join(first).decode())
    assert {s.labels["link"]: s.value for s in delays.samples} == {
        str(n): n / 7 for n in range(2500)
    }
    assert metrics.render(snapshot(now=1.0)) == []


def test_the_text_is_let_go_with_its_snapshot():
    metrics, many = LinkMetrics(), snapshot(*(estimate(link=str(n)) for n in range(2500)))
    tracemalloc.start()
    try:
        size = sum(map(len, metrics.render(many)))
        assert tracemalloc.get_traced_memory()[0] > size
        del many
        assert tracemalloc.get_traced_memory()[0] < size / 10
    finally:
        tracemalloc.stop()


@given(st.text('ab"\\\n{},=%ü ', min_size=1), st.floats(0, 1e300))
def test_names_and_numbers_read_back_exactly(name, seconds):
    links = snapshot(estimate(name, name, name, delay_seconds=seconds))
    text = b"".join(LinkMetrics().render(links)).decode()
    *_, delays = text_string_to_metric_families(text)
    assert delays.samples[0][1:3] == ({"node": name, "link": name, "peer": name}, seconds)


def series_of(*estimates):
    return series_in(snapshot(*estimates))


def series_in(made):
    """The values by the metric's name and the labels after node, link and peer."""
    text = b"".join(LinkMetrics().render(made)).decode()
    assert not promtool_complaints(text)
    return {
        (each.name.removeprefix("linkdelay_"), *list(each.labels.values())[3:]): each.value
        for family in text_string_to_metric_families(text)
        for each in family.samples
    }


def test_classes_warnings_and_the_parts_of_a_probed_delay():
    assert series_of(estimate(classes=(VOICE, BULK), **PROBED)) == pytest.approx(
        {
            ("link_up",): 1,
            ("link_overloaded",): 0,
            ("link_delay_seconds",): 0.5,
            ("link_propagation_seconds",): 0.03,
            ("link_local_delay_seconds",): 0.03,
            ("link_hidden_delay_seconds",): 0.44,
            ("link_warning", "hidden_delay"): 1,
            ("class_overloaded", "voice"): 0,
            ("class_delay_seconds", "voice"): 0.0013,
            ("class_utilization_ratio", "voice"): 0.02,
            ("class_loss_ratio", "voice"): 0,
            ("class_packet_delay_seconds", "voice", "50"): 0.0008,
            ("class_packet_delay_seconds", "voice", "90"): 0.003,
            ("class_packet_delay_seconds", "voice", "99"): 0.0035,
            ("class_packet_delay_seconds", "voice", "99.9"): 0.004,
            ("class_overloaded", BULK.name): 1,
            ("class_delay_seconds", BULK.name): 0.08,
            ("class_utilization_ratio", BULK.name): 0.9,
        }
    )


def test_stale_learned_and_unprobed_links_get_none_of_those_series():
    found = series_of(
        estimate(link="silent", status="stale", classes=(VOICE,)),
        estimate(link="learned", learned=True, classes=(VOICE,), **PROBED),
        estimate(link="plain", propagation_seconds=0.002, propagation_basis="configured"),
    )
    assert found.keys() == {("link_up",), ("link_overloaded",)}


def test_throughput_and_the_figures_of_probes():
    fields = {
        "marginal_delay_seconds": ("link_marginal_delay_seconds", 0.004),
        "throughput_bps": ("link_throughput_bps", 8e6),
        "throughput_pps": ("link_throughput_pps", 1e3),
        "usual_delay_seconds": ("link_usual_delay_seconds", 0.03),
        "jitter_seconds": ("link_jitter_seconds", 0.002),
        "hidden_loss": ("link_hidden_loss_ratio", 0.01),
        "loss_probes": ("link_loss_probes", 600),
    }
    found = series_of(estimate(**{field: value for field, (_, value) in fields.items()}))
    assert {(name,): value for name, value in fields.values()}.items() <= found.items()


def test_a_link_that_cannot_be_rendered_gets_a_warning_and_harms_no_other(caplog):
    before = FAILURES["metrics"]
    for _ in range(2):
        found = series_of(estimate(link="bad", loss=object()), estimate(link="good", loss=0.5))
        assert found[("link_loss_ratio",)] == 0.5
        assert found["link_warning", "estimate_failed"] == 1
    assert FAILURES["metrics"] == before + 2
    (entry,) = caplog.messages
    assert "link 'bad' of node 'a' has estimate_failed" in entry
    assert "Traceback" in entry


def test_a_links_share_and_the_state_of_its_cost():
    engine = Engine()
    engine.observe(convert_report(report(ts=1)))
    found = series_in(engine.tick(5))
    ours = {key: value for key, value in found.items() if "share" in key[0] or "state" in key[0]}
    assert ours == {("link_share_ratio",): 1, ("link_cost_state", "normal"): 1}
