from daemon.outputs.link_warnings import WarningLog
from estimator import WARNINGS, Engine
from tests.daemon.outputs.page.made_up import estimate, snapshot
from tests.estimator.reports import line, link, report


async def log_of(caplog, *ticks):
    async def snapshots():
        for each in ticks:
            yield each

    await WarningLog().run(snapshots())
    return caplog.messages


async def test_a_warning_is_logged_once_until_its_link_is_forgotten(caplog):
    warned, mended = estimate("a", "b", warnings=("counters_slow",)), estimate("a", "b")
    learned = estimate("c", "d", warnings=("hidden_loss",), learned=True)
    ticks = [warned, learned], [warned], [mended], [warned], [], [warned]
    text = f"link 'a-b' of node 'a' has counters_slow: {WARNINGS['counters_slow']}"
    assert await log_of(caplog, *map(snapshot, ticks)) == [text, text]


async def test_many_warnings_at_once_do_not_flood_the_log(caplog):
    many = snapshot([estimate("a", str(n), warnings=("rate_suspect",)) for n in range(500)])
    lines = await log_of(caplog, many, many)
    assert lines[10:] == ["there are 490 more new warnings: see `linkdelay links`"]


async def test_the_log_names_the_node_that_a_peer_probably_means(caplog):
    engine, idle = Engine(), line(queue_packets=0)
    engine.observe(report(1, link(idle, peer="PAR.example.net"), node="lon"), 1)
    engine.observe(report(1, link(idle, peer="lon"), node="par"), 1)
    (text,) = await log_of(caplog, engine.tick(5), engine.tick(10))
    assert text.endswith("The node is probably 'par'.")
