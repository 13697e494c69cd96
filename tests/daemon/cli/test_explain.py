import json

import pytest
from msgspec import structs

from daemon.cli.display.explanation import explained, sparkline
from daemon.outputs.http.ospf import Explanation
from estimator.estimate import WARNINGS, LineEstimate, LinkDetail, WindowSamples
from tests.daemon.outputs.examples import BULK, PROBED, VOICE
from tests.support.daemon import connected, linkdelay
from tests.support.polling import wait_for
from tests.support.reports import link, report

ODD = "ge-0/0/1 [b]\x1b"


def test_the_command(tmp_path):
    config = f"""
        stale_after_seconds = 600
        window_seconds = 600
        [[routers]]
        kind = "frr"
        node = ".."
        dry_run = true
        interfaces = [{{ name = "eth7", link = {json.dumps(ODD)}, cost = 10 }}]
    """
    with connected(tmp_path, config=config) as (_, daemon, client):
        client.report(report("..", link(ODD, queue=2, propagation_seconds=0.005)))
        wait_for(daemon.links)
        url = {"LINKDELAY_URL": daemon.url}
        shown = linkdelay("explain", "..", ODD, env=url | {"PYTHONIOENCODING": "ascii"}).stdout
        as_json = json.loads(linkdelay("explain", "..", ODD, "--json", env=url).stdout)
        routed = daemon.get("/v1/route", {"from": "..", "to": "b"}).json
        unknown = linkdelay("explain", "..", "other", env=url)
    lines = [" ".join(line.split()) for line in shown.splitlines()]
    assert lines[0] == r"'ge-0/0/1 [b]\x1b' (.. -> b): ok"
    assert lines[1].endswith("x 15 ms idle")
    assert lines[2] == "delay 35 ms = 30 ms in the local queue and being sent"
    assert lines[3] == "+ 5 ms propagation, configured"
    assert {"@", "packets: mean 2.0, most 2, latest 2"} <= set(lines)
    assert [line.split()[:3] for line in lines if "<- used" in line] == [["dispatch", "30", "ms"]]
    assert set(as_json["link"]["estimates"]) <= set(shown.split())
    assert any(line.startswith("The policy is damped, and the state is ") for line in lines)
    assert "The OSPF cost of eth7 on frr:.. would be" in " ".join(lines)
    assert routed["ospf"]["verdict"] == "same"
    assert (unknown.returncode, unknown.stdout) == (1, "")
    assert unknown.stderr == "linkdelay: unknown link 'other' of node '..'\n"


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({}, "at its floor"),
        ({"delay_seconds": 0.03}, "at its floor, although the model gives a wait"),
        ({"delay_seconds": 0.5, "cost_seconds": 0.03}, "is raised: the model gives a wait"),
        ({"loss": 0.3, "cost_seconds": 0.03}, "is raised: 30% of its packets are lost."),
        ({"status": "overloaded"}, "offered more than it can carry. Move traffic"),
        ({"delay_seconds": 0.03}, "To shorten the wait"),
        ({}, "10 ms, local queue only"),
        ({"cost_seconds": 0.03}, "no wait or loss now, but the cost is raised."),
        ({"delay_seconds": None}, "delay is unknown"),
        ({"status": "stale", "delay_seconds": None}, "heard for 20 s"),
        (
            {"status": "down", "delay_seconds": None, "cost_seconds": None},
            "no route uses it. Check the interface",
        ),
        ({"learned": True}, "Another daemon"),
    ],
)
def test_the_verdict_fits_the_state_and_empty_sections_are_left_out(changes, reason):
    times = dict.fromkeys(("delay_seconds", "cost_seconds", "idle_cost_seconds"), 0.01)
    idle = LinkDetail(ts=0, node="a", link="l", peer=None, status="ok", **times)
    detail = structs.replace(idle, **changes)
    explanation = Explanation(link=detail, chosen_estimate="dispatch", silent_seconds=20)
    text = explained(explanation, unicode=True)
    assert reason in " ".join(text.split())
    assert "None" not in text
    assert "\n\n" not in text


def test_a_raised_cost_has_the_policys_own_reason():
    times = {"delay_seconds": 0.01, "cost_seconds": 0.08, "idle_cost_seconds": 0.01}
    detail = LinkDetail(ts=0, node="a", link="l", peer=None, status="ok", **times)
    explanation = Explanation(link=detail, chosen_estimate="dispatch", cost_reason="it flaps")
    text = " ".join(explained(explanation, unicode=True).split())
    assert "the cost is raised. It last changed because it flaps." in text


def words_for(backlogs, **fields):
    fields = {"cost_seconds": 0.01, "idle_cost_seconds": 0.01} | fields
    detail = LinkDetail(ts=0, node="a", link="l", peer="B", status="ok", **fields)
    ages = list(range(len(backlogs), 0, -1))
    samples = WindowSamples(age_seconds=ages, backlog_packets=backlogs, backlog_seconds=backlogs)
    explanation = Explanation(link=detail, chosen_estimate="dispatch", samples=samples)
    return " ".join(explained(explanation, unicode=True).split())


@pytest.mark.parametrize("cost", [0.01, 0.05])
def test_only_samples_that_found_a_queue_are_said_to_show_one(cost):
    figures = {"delay_seconds": 0.03, "cost_seconds": cost}
    assert "next to no wait" in words_for([0] * 600, **figures)
    assert "samples show a local queue" in words_for([0, 4, 2], **figures)
    assert "samples show" not in words_for([900] * 3, warnings=("queue_suspect",), **figures)


def test_the_parts_of_the_delay_the_warnings_and_the_classes():
    warnings = {"warnings": ("hidden_delay", "peer_unknown"), "similar_node": "b"}
    text = words_for([0, 0], classes=(VOICE, BULK), cost_seconds=0.1, **PROBED | warnings)
    for words in (
        "delay 500 ms = 30 ms in the local queue and being sent + 30 ms propagation, measured"
        " + 440 ms hidden",
        "The cost is raised: probes meet a queue further on.",
        f"hidden_delay: {WARNINGS['hidden_delay']}",
        "The node is probably 'b'.",
        "voice ok 1.3 ms 2% 0.00% 800 µs 3.5 ms measured",
        'bulk "1:20" overloaded 80 ms 90%',
    ):
        assert words in text
    assert "local queue only" not in text


def test_a_short_local_wait_is_not_blamed_beside_a_long_hidden_one():
    figures = PROBED | {"cost_seconds": 0.1, "idle_cost_seconds": 0.05}
    assert "is raised: probes meet a queue further on." in words_for([0, 2, 0], **figures)
    assert "samples show" in words_for([0, 90, 50], **figures | {"delay_seconds": 0.8})


@pytest.mark.parametrize(
    ("state", "seconds", "words"),
    [("backed_off", 480, "It can be tried again in 8 min."), ("of_a_later_version", None, "")],
)
def test_the_cost_has_its_state_and_next_change(state, seconds, words):
    explanation = Explanation(
        link=LinkDetail(ts=0, node="a", link="l", peer=None, status="ok"),
        chosen_estimate="dispatch",
        cost_policy="damped",
        cost_state=state,
        cost_change_seconds=seconds,
    )
    text = " ".join(explained(explanation, unicode=True).split())
    assert f"the state is {state}." in text
    assert text.endswith(words)


def test_a_line_that_falls_short_shows_both_rates():
    figures = {"rate_bps": 4e6, "utilization": 1, "queue_packets": 9, "limit_packets": None}
    lines = (LineEstimate(line="eth0", up=True, achieved_bps=3.5e6, **figures),)
    detail = LinkDetail(ts=0, node="a", link="l", peer=None, status="ok", lines=lines)
    text = explained(Explanation(link=detail, chosen_estimate="dispatch"), unicode=True)
    assert "3.5 Mbit/s of 4 Mbit/s" in text


def test_the_sparkline_keeps_peaks_and_gaps_and_tells_little_from_nothing():
    assert sparkline([(4, 0), (3, 1), (2.9, 0), (1, 50), (0, 100)], "01234") == "01 24"
    many = [(1000 - age, 9 * (age == 500)) for age in range(1000)]
    assert sorted(sparkline(many, "_#")) == ["#", *"_" * 59]
