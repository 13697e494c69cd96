import contextlib
import itertools
import json
import time
from functools import partial

import pytest

from tests.support.daemon import Daemon
from tests.support.mosquitto import Mosquitto
from tests.support.polling import wait_for
from tests.support.reports import reporting

# The quotes and the slash must survive the cost topics.
NODES = A, B, C = "a", 'b/"é"', "c"
CONFIG = """
interval_seconds = 0.3
stale_after_seconds = 4
forget_after_seconds = 18
[fleet]
keep_alive_seconds = 2
[mqtt]
nodes = [{node}]
"""


def report(node, backlogs):
    links = [
        {
            "link": f"to {peer}",
            "peer": peer,
            "propagation_seconds": 0.001,
            "lines": [
                {"line": "x", "rate_bps": 12e6, "queue_packets": backlogs.get((node, peer), 0)}
            ],
        }
        for peer in NODES
        if peer != node
    ]
    return {"node": node, "ts": time.time(), "links": links}


def daemon_for(node, broker, folder):
    return Daemon(folder, "--broker", broker.url, config=CONFIG.format(node=json.dumps(node)))


def routes(daemon):
    answers = (daemon.route(*pair) for pair in itertools.permutations(NODES, 2))
    return [(each.get("path"), each.get("cost_seconds"), each.get("status")) for each in answers]


def agree(daemons):
    first, *others = map(routes, daemons)
    return all(status == "ok" for *_, status in first) and all(each == first for each in others)


def statuses_of(node, daemon):
    return {link["status"] for (owner, _), link in daemon.links().items() if owner == node}


@pytest.fixture
def fleet(tmp_path):
    """A triangle whose link from A to C is congested, so that its traffic goes by B."""
    with contextlib.ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(tmp_path))
        daemons = [stack.enter_context(daemon_for(node, broker, tmp_path)) for node in NODES]
        backlogs = {(A, C): 80}
        client = stack.enter_context(broker.client())
        for node in NODES:
            stack.enter_context(reporting(client, partial(report, node, backlogs), seconds=0.1))
        wait_for(lambda: all(each.route(A, C).get("path") == [A, B, C] for each in daemons))
        yield broker, daemons, backlogs


def test_three_daemons_agree_through_a_restart_of_one_and_of_the_broker(fleet):
    broker, daemons, backlogs = fleet
    wait_for(lambda: agree(daemons), "equal routes")
    for node, daemon in zip(NODES, daemons, strict=True):
        assert {owner for (owner, _), link in daemon.links().items() if not link["learned"]} == {
            node
        }
        assert daemon.route(A, C)["packet_delay_seconds"]["p99"] == pytest.approx(0.004, rel=0.3)

    # With its queue gone, only the cost that it takes up again keeps traffic off that link.
    with broker.client() as listener:
        daemons[0].kill()
        backlogs.clear()
        listener.subscribe("linkdelay/v1/cost/a")
        daemons[0].start()
        wait_for(lambda: len(listener.messages) > 1, "the restarted daemon's costs")
    before, after = (json.loads(message.payload) for message in listener.messages[:2])
    assert before["daemon"] != after["daemon"]
    costs = [[link["cost_seconds"] for link in each["links"]] for each in (before, after)]
    assert costs[1] == pytest.approx(costs[0], rel=0.05)
    assert costs[1][1] > 2 * costs[1][0]

    broker.kill()
    wait_for(lambda: all(each.get("/readyz").status == 503 for each in daemons))
    broker.start()
    with broker.client() as listener:
        listener.subscribe("linkdelay/v1/cost/+")
        wait_for(lambda: len({message.topic for message in listener.messages}) == 3)
    wait_for(lambda: agree(daemons), "equal routes after the broker's restart")
    assert daemons[2].metric("linkdelay_cost_messages_sent_total") > 0


def test_a_dead_daemons_links_age_out_also_for_a_newcomer(fleet, tmp_path):
    broker, (first, dead, _), _ = fleet
    dead.kill()
    wait_for(lambda: statuses_of(B, first) == {"stale"}, "the dead daemon's links to turn stale")
    assert first.route(A, C)["path"] == [A, C]
    first.wait_for_log(f"links turned stale on {B!r}")
    with daemon_for("nobody", broker, tmp_path) as newcomer:
        seen = set()
        wait_for(lambda: statuses_of(C, newcomer) == {"ok"})
        wait_for(lambda: seen.update(now := statuses_of(B, newcomer)) or not now, "them to go")
        assert seen <= {"stale"}
    wait_for(lambda: not statuses_of(B, first), "them to go")


def test_bad_cost_messages_are_counted_and_an_empty_one_withdraws(tmp_path):
    link = {"link": "l", "peer": "y", "status": "ok", "cost_seconds": 0.5}
    good = {
        "version": 1,
        "node": "x",
        "daemon": "d",
        "valid_seconds": 600,
        "levels": [0],
        "links": [link],
    }
    with Mosquitto(tmp_path) as broker, broker.client() as client:
        for node, message in {"x": good, "other": good, "future": {"version": 2}}.items():
            payload = json.dumps({**message, "ts": time.time()})
            client.publish(f"linkdelay/v1/cost/{node}", payload, retain=True)
        with daemon_for(A, broker, tmp_path) as daemon:
            wait_for(lambda: daemon.route("x", "y").get("cost_seconds") == 0.5)
            daemon.wait_for_log("version 2")
            daemon.wait_for_log("came on the topic of 'other'")
            for result in ("accepted", "invalid", "wrong_node"):
                assert daemon.metric("linkdelay_cost_messages_received_total", result=result) == 1
            client.publish("linkdelay/v1/cost/x", b"", retain=True)
            wait_for(lambda: not daemon.links(), "the withdrawal")


def test_a_restarted_daemon_does_not_take_its_own_message_for_another_daemons(tmp_path):
    with (
        Mosquitto(tmp_path) as broker,
        broker.client() as client,
        daemon_for(A, broker, tmp_path) as daemon,
    ):
        daemon.wait_until_ready()
        client.subscribe("linkdelay/v1/cost/a")
        client.report(report(A, {}))
        wait_for(lambda: client.messages, "its cost message")
        daemon.kill()
        foreign = json.loads(client.messages[0].payload) | {"node": C, "daemon": "another"}
        client.publish("linkdelay/v1/cost/c", json.dumps(foreign), retain=True)
        daemon.start()
        wait_for(lambda: daemon.metric("linkdelay_cost_messages_received_total") == 2)
        daemon.wait_for_ticks()
        assert {node for node, _ in daemon.links()} == {C}
