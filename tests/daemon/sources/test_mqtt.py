"""Bad and odd reports, through Mosquitto and the real process."""

import json
import math
import time

import pytest

from tests.support.daemon import Daemon, connected
from tests.support.mosquitto import Mosquitto
from tests.support.polling import wait_for
from tests.support.reports import link, report, reporting

STATE = "linkdelay/v1/state"


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    config = """
        stale_after_seconds = 600
        intake.payload_bytes = "1MB"
        [[links]]
        node = "static"
        link = "l"
        peer = "far"
        propagation_seconds = "5ms"
        lines = [{ line = "eth0", rate_bps = "2Mbit/s" }]
    """
    with connected(tmp_path_factory.mktemp("source"), config=config) as (_, daemon, client):
        yield daemon, client


def without_rate(node):
    return report(node, {"link": "l", "lines": [{"line": "eth0", "queue_packets": 0}]})


@pytest.mark.parametrize(
    ("payload", "reason", "cause"),
    [
        (b'{"node": "bad", "li', "malformed", "not JSON"),
        (b"\xff\xfe\x00", "malformed", "not UTF-8"),
        (b" " * 1_000_001, "too_large", "1000001 bytes"),
        (b'{"x":' + b"[" * 100_000, "too_deep", "nested too deeply"),
        (report("bad", link(controller_packets=math.nan)), "invalid", "controller_packets"),
        (report("bad", link(queue=-1)), "invalid", "queue_packets"),
        (report("bad", link("zero", rate=0)), None, "'zero'"),
        (without_rate("bad"), "no_rate", "rate_bps"),
        (report("victim"), "wrong_node", "'victim' came on the topic of 'bad'"),
    ],
    ids=["cut", "bytes", "large", "deep", "nan", "negative", "zero", "no rate", "other node"],
)
def test_bad_input_is_refused_counted_and_logged_and_others_go_on(running, payload, reason, cause):
    daemon, client = running
    labels = {"result": reason} if reason else {}
    before, accepted = (
        daemon.metric("linkdelay_reports_total", **labels),
        daemon.reports("accepted"),
    )
    logged = len(daemon.log)
    client.publish(f"{STATE}/bad", payload if isinstance(payload, bytes) else json.dumps(payload))
    wait_for(lambda: daemon.metric("linkdelay_reports_total", **labels) == before + 1)
    assert cause in daemon.log[logged:]
    client.report(report("good"))
    wait_for(lambda: daemon.reports("accepted") == accepted + 1)
    daemon.wait_for_ticks()
    assert not {"bad", "victim"} & {node for node, _ in daemon.links()}


def test_arrays_and_lines_keep_their_good_reports(running):
    daemon, client = running
    first, second, third = (report("batch", link(name)) for name in "123")
    client.publish(f"{STATE}/batch", json.dumps([first, report("other"), second]))
    client.publish(f"{STATE}/batch", f"nonsense\n{json.dumps(third)}\n")
    wait_for(lambda: {("batch", name) for name in "123"} <= daemon.links().keys())
    assert ("other", "l") not in daemon.links()


def test_duplicates_and_late_reports_do_no_harm(running):
    daemon, client = running
    now = time.time()
    client.report(report("twice", link(queue=3), ts=now))
    wait_for(lambda: daemon.link("twice", "l"))
    client.report(report("twice", link(queue=90), ts=now))
    client.report(report("twice", link(queue=90), ts=now - 0.5))
    wait_for(lambda: daemon.reports("duplicate") == daemon.reports("out_of_order") == 1)
    daemon.wait_for_ticks()
    assert daemon.link("twice", "l")["delay_seconds"] == pytest.approx(0.04)


def test_a_node_clock_may_be_hours_off_and_step(running):
    daemon, client = running
    for queue, offset in enumerate([-3 * 3600, 5 * 3600, -9 * 3600], 1):

        def stamped(queue=queue, offset=offset):
            return report("skewed", link(queue=queue), ts=time.time() + offset)

        expected = pytest.approx(0.01 * (queue + 1))
        with reporting(client, stamped):
            wait_for(lambda e=expected: daemon.link("skewed", "l").get("delay_seconds") == e)
        assert daemon.link("skewed", "l")["status"] == "ok"


def test_the_config_supplies_what_a_report_leaves_out(running):
    daemon, client = running
    client.report(without_rate("static"))
    estimate = wait_for(lambda: daemon.link("static", "l"))
    assert estimate["peer"] == "far"
    assert estimate["delay_seconds"] == pytest.approx(1500 * 8 / 2e6 + 0.005)


def test_the_same_line_name_on_two_nodes_stays_two_lines(running):
    daemon, client = running
    client.report(report("one", link(queue=1)))
    client.report(report("two", link(queue=7)))
    delays = [wait_for(lambda n=n: daemon.link(n, "l"))["delay_seconds"] for n in ("one", "two")]
    assert delays == pytest.approx([0.02, 0.08])


def test_retained_reports_and_unwanted_nodes_are_not_taken(tmp_path):
    with Mosquitto(tmp_path) as broker, broker.client() as client:
        client.report(report("dead"), retain=True)
        config = 'interval_seconds = 0.1\nmqtt.nodes = ["dead", "zürich/#+"]'
        with Daemon(tmp_path, "--broker", broker.url, config=config) as daemon:
            daemon.wait_until_ready()
            client.report(report("elsewhere"))
            # Sent while the daemon listens, it is fresh whether or not the broker retains it.
            client.report(report("zürich/#+"), retain=True)
            assert list(wait_for(daemon.links)) == [("zürich/#+", "l")]
            assert (daemon.reports("retained"), daemon.reports("accepted")) == (1, 1)


def test_a_silent_link_turns_stale_is_avoided_and_is_forgotten(tmp_path):
    config = "stale_after_seconds = 1"
    with (
        connected(tmp_path, config=f"{config}\nforget_after_seconds = 600") as (_, daemon, client),
        reporting(client, lambda: report("a", link("slow", rate=1e5))),
    ):
        with reporting(client, lambda: report("a", link("fast"))):
            wait_for(lambda: daemon.route("a", "b").get("links") == ["fast"])
            cost = daemon.link("a", "fast")["cost_seconds"]
        wait_for(lambda: daemon.link("a", "fast")["status"] == "stale")
        wait_for(lambda: daemon.route("a", "b")["links"] == ["slow"])
        series = {s.name: s.value for s in daemon.samples() if s.labels.get("link") == "fast"}
        assert series.keys() == {"linkdelay_link_up", "linkdelay_link_cost_seconds"}
        assert series["linkdelay_link_up"] == 0
        assert series["linkdelay_link_cost_seconds"] >= cost

        daemon.reload(f"{config}\nforget_after_seconds = 1")
        wait_for(lambda: not daemon.link("a", "fast"))
        assert 'link="fast"' not in daemon.get("/metrics").text
