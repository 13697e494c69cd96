"""A failure in one link is counted and logged once, and the daemon goes on."""

import json

import pytest

from tests.support.daemon import connected, patched
from tests.support.polling import wait_for
from tests.support.reports import link, report

FAULTS = """
from estimator import Engine, LinkFailure
from estimator.fleet import message

tick, shared_link = Engine.tick, message._shared_link

def failing_tick(*arguments):
    snapshot = tick(*arguments)
    snapshot.failures = [LinkFailure("a", "bad", "Traceback: figures")] if snapshot.links else []
    return snapshot

def failing_message(view, figures):
    assert view.estimate.link != "bad" or not figures, "message"
    return shared_link(view, figures)

Engine.tick, message._shared_link = failing_tick, failing_message
"""


def test_the_other_links_go_on_and_the_test_of_such_a_daemon_fails(tmp_path):
    def watch(daemon, client):
        client.subscribe("linkdelay/v1/cost/a")
        client.report(report("a", link("bad"), link("good")))
        bad, good = json.loads(wait_for(lambda: client.messages)[0].payload)["links"]
        daemon.wait_for_ticks()
        failures, parts = "linkdelay_estimate_failures_total", ("figures", "message")
        seen.update(
            warnings=(bad["warnings"], good.get("warnings")),
            delay=good["delay_seconds"],
            counted=[daemon.metric(failures, part=part) > 0 for part in parts],
            logged=[
                daemon.log.count(f"in its {part}; the other links go on\nTraceback")
                for part in parts
            ],
        )

    seen = {}
    with (
        pytest.raises(AssertionError, match="link 'bad' of node 'a' has estimate_failed"),
        connected(tmp_path, program=patched(FAULTS)) as (_, daemon, client),
    ):
        watch(daemon, client)
    assert seen == {
        "warnings": (["estimate_failed"], None),
        "delay": 0.01,
        "counted": [True, True],
        "logged": [1, 1],
    }
