import json
import time

from daemon.common.tally import Tally
from daemon.config.sections import IntakeSettings
from daemon.sources.intake.inbox import Intake
from estimator import Engine, Refusal, convert_report
from tests.support.daemon import connected
from tests.support.polling import wait_for
from tests.support.reports import link, report


def test_input_keeps_its_time_of_receipt():
    intake, engine = Intake(IntakeSettings()), Engine()
    before = time.monotonic()
    intake.put_payload(json.dumps(report("a")).encode(), sender="a")
    intake.put_report(convert_report(report("b")))
    after = time.monotonic()
    time.sleep(0.02)
    assert intake.feed(engine, 60)
    snapshot = engine.tick(after + 1)
    for node in "ab":
        assert 1 - 1e-6 <= snapshot.explain(node, "l").silent_seconds <= 1 + after - before + 1e-6
    assert intake.end_interval([], after) >= 0.02
    assert intake.end_interval([], after) == 0


def test_refusals_are_all_counted_but_few_are_logged(caplog):
    tally = Tally(now=0)
    for number in range(1000):
        tally.count(Refusal("malformed", f"fault {number}"))
        tally.count(Refusal("no_rate", "the same fault"))
    tally.sum_up(59)
    assert (tally.results["malformed"], tally.results["no_rate"]) == (1000, 1000)
    assert len(caplog.messages) == 11
    caplog.clear()
    tally.sum_up(60)
    tally.count(Refusal("no_rate", "the same fault"))
    assert sorted(caplog.messages) == [
        "refused (malformed): 990 more in the last 60 s",
        "refused (no_rate): 999 more in the last 60 s",
        "refused (no_rate): the same fault",
    ]


def test_a_first_minute_without_reports_is_remarked_on_once(caplog):
    intake = Intake(IntakeSettings())
    for seconds in (0, 61, 122):
        intake.end_interval([], time.monotonic() + seconds)
    assert [message.split(";")[0] for message in caplog.messages] == ["no report has come yet"]


def test_a_flood_is_shed_and_counted_while_a_quiet_node_loses_nothing(tmp_path):
    config = """
        stale_after_seconds = 600
        window_seconds = 600
        intake = { queue_payloads = 50, wait_seconds = 600 }
        limits.line_samples_per_node_second = 100_000_000
    """
    flood = json.dumps([report("flood")] * 50)
    unlimited = "max_queued_messages 0"
    with connected(tmp_path, config=config, broker_config=unlimited) as (_, daemon, client):
        for _ in range(20):
            for _ in range(100):
                client.paho.publish("linkdelay/v1/state/flood", flood)
            client.report(report("quiet"))
            assert daemon.metric("linkdelay_intake_queue_payloads") <= 50
        client.report(report("flood", link("newest")))
        # What is shed is counted by the payload, since it is never decoded.
        wait_for(lambda: daemon.reports("accepted") + 50 * daemon.reports("shed") == 100_021)
        daemon.wait_for_ticks()
        assert daemon.reports("shed") > 0
        assert daemon.link("flood", "newest")
        samples = daemon.get("/v1/links/quiet/l/explain").json["samples"]
        assert len(samples["age_seconds"]) == 20
        assert daemon.metric("linkdelay_intake_queue_bytes") == 0
        assert daemon.log.count("refused (shed): overloaded") <= 2


def test_a_node_that_invents_names_cannot_push_the_others_out(tmp_path):
    config = "stale_after_seconds = 600\nlimits = { links_per_node = 50, links = 60, nodes = 3 }"
    with connected(tmp_path, config=config) as (_, daemon, client):
        client.report(report("inventor", *(link(str(number)) for number in range(500))))
        client.report(report("honest"))
        for number in range(20):
            client.report(report(f"invented {number}"))
        client.report(report("honest", link("second")))
        wait_for(lambda: daemon.link("honest", "second"))
        wait_for(lambda: daemon.reports("over_limit") == 20)
        daemon.wait_for_ticks()
        assert len(daemon.links()) == 53
