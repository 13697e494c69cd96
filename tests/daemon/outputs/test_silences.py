import logging

from daemon.outputs.silences import SilenceLog
from estimator import Engine, Settings
from tests.estimator.reports import line, link, report


async def test_a_forgotten_node_is_not_logged_as_recovered(caplog):
    engine = Engine(Settings(stale_after_seconds=10, forget_after_seconds=100))

    async def snapshots():
        for now, heard in [(5, "ab"), (30, ""), (35, "a"), (110, "a")]:
            for node in heard:
                engine.observe(report(now, link(line(queue_packets=0)), node=node), now)
            yield engine.tick(now)

    with caplog.at_level(logging.INFO, "daemon.outputs.silences"):
        await SilenceLog().run(snapshots())
    assert caplog.messages == [
        "links turned stale on 'a', 'b'",
        "no stale links are left on 'a'",
        "forgot 'b', after a long silence",
    ]
