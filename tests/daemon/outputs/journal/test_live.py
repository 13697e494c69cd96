"""The journal of a real daemon, through every way of reading it."""

import json
import subprocess
import sys
from datetime import datetime

import pytest

from daemon.cli.commands.changes import parse_time
from daemon.common.errors import UserError
from daemon.config.sections import JournalSettings
from daemon.outputs.journal.store import Selection, Store
from tests.support.daemon import Daemon, connected, linkdelay
from tests.support.polling import wait_for
from tests.support.reports import link, report, reporting


def test_every_reader_tells_the_same_story_and_it_outlives_a_restart(tmp_path):
    config, up = '[journal]\ndatabase_file = "changes.sqlite"', [True]

    def two_links():
        direct = link("direct")
        direct["lines"][0]["up"] = up[0]
        return report("a", direct, link("spare", propagation_seconds=0.05))

    recording = tmp_path / "night.jsonl"
    with connected(tmp_path, config=config) as (_, daemon, client), reporting(client, two_links):
        wait_for(lambda: daemon.metric("linkdelay_route_changes_total", node="a") == 0, "routes")
        result = linkdelay("record", recording, "--url", daemon.url, "--count", 5)
        assert result.returncode == 0, result.stderr
        up[0] = False
        wait_for(lambda: daemon.metric("linkdelay_route_changes_total", node="a"), "the move")
        asked = daemon.get("/v1/changes?since=&until=&node=a&link=&kind=route").json
        (route,) = asked["changes"]
        assert route["reason"] == (
            "The route from a to b moved from a -> b (by direct) to a -> b (by spare),"
            " because direct is down: no line is up."
        )
        wait_for(lambda: route["reason"] in daemon.log, "the log")
        explained = linkdelay("explain", "a", "direct", "--url", daemon.url).stdout
        assert route["reason"] in " ".join(explained.split())
        assert daemon.get("/v1/changes", {"since": "yesterday"}).status == 400

    with Daemon(tmp_path, config=config) as restarted:
        table = linkdelay("changes", "--kind", "route", "--url", restarted.url).stdout
        assert route["reason"] in table
        assert table.endswith("In 24 hours, 1 change (1 route) to routing.\n")

    # The recording goes on with what the daemon saw next.
    last = json.loads(recording.read_text().splitlines()[-1])["ts"]
    later = (json.dumps({**two_links(), "ts": last + n}) + "\n" for n in (6, 7))
    recording.write_text(recording.read_text() + "".join(later))
    assert route["reason"] in linkdelay("replay", recording, "--changes").stdout


RECORDS_AS_IT_STOPS = """
import signal, time
from daemon.cli.commands.run import command
from daemon.common.ports import Change
from daemon.outputs.journal.store import Store
from daemon.outputs.routers.group import RouterGroup

async def run(self, snapshots):
    signal.raise_signal(signal.SIGTERM)
    await snapshots.next()

async def finish(self):
    fields = dict(kind="router_cost", node="a", link="l", before=20, after=10, reason="It stops.")
    self._record(Change(ts=time.time(), **fields))

add = Store.add
Store.add = lambda *arguments: (time.sleep(0.2), add(*arguments))
RouterGroup.run, RouterGroup.finish = run, finish
command(listen="127.0.0.1:0")
"""


def test_a_change_that_a_stop_makes_reaches_a_slow_disk(tmp_path, monkeypatch):
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path))
    subprocess.run([sys.executable, "-c", RECORDS_AS_IT_STOPS], check=True, timeout=60)
    (change,) = Store(tmp_path / "journal.sqlite", JournalSettings()).find(Selection(), 9).changes
    assert change.reason == "It stops."


DRY_RUN = """
[[routers]]
kind = "frr"
node = "a"
interfaces = [{ name = "main", cost = 10 }, { name = "spare", cost = 30 }]
"""


def test_a_replay_is_a_dry_run_that_stops_where_the_route_would_move(tmp_path):
    """From 60 s on, the main link is offered twice its rate, whatever it costs."""

    def at(second):
        full = max(second - 60, 0)
        main, spare = link("main", queue=50 * bool(full)), link("spare", propagation_seconds=0.02)
        main["lines"][0] |= {
            "tx_packets": 100 * full,
            "tx_bytes": 125_000 * full,
            "drops": 100 * full,
        }
        spare["lines"][0] |= {"tx_packets": 0, "tx_bytes": 0, "drops": 0}
        return json.dumps(report("a", main, spare, ts=1_800_000_000 + second)) + "\n"

    (config := tmp_path / "other.toml").write_text(DRY_RUN)
    night, command = "".join(map(at, range(600))), ("replay", "-", "--changes", "--config", config)
    lines = linkdelay(*command, "--format", "jsonl", input=night).stdout.splitlines()
    changes = [json.loads(line) for line in lines]
    costs = [each for each in changes if each["kind"] == "router_cost"]
    assert costs[0]["before"] == 10
    assert [each["after"] > 30 for each in costs] == [False] * (len(costs) - 1) + [True]
    assert costs[-1]["after"] < 60
    assert "cannot be known" in costs[-1]["reason"]
    assert "would be moved" in costs[-1]["reason"]
    assert "outcome" not in {each["kind"] for each in changes}
    assert linkdelay(*command, input=night).stdout.splitlines()[-1].startswith("In 10 minutes, ")


@pytest.mark.parametrize(
    ("text", "moment"),
    [
        ("03:00", "2026-03-02 03:00"),
        ("3:00", "2026-03-02 03:00"),
        ("22:15:30", "2026-03-01 22:15:30"),
        ("2h", "2026-03-02 06:00"),
        ("90 min ago", "2026-03-02 06:30"),
        ("2026-02-27", "2026-02-27 00:00"),
        ("2026-02-27T01:00Z", "2026-02-27 01:00+00:00"),
        ("1772150400", "2026-02-27 00:00+00:00"),
    ],
)
def test_times_as_people_write_them(text, moment):
    now = datetime(2026, 3, 2, 8)
    assert parse_time("--since", text, now) == datetime.fromisoformat(moment).timestamp()


@pytest.mark.parametrize("text", ["", "25:00", "3:", "last night", "2026-13-01", "1e99"])
def test_a_time_that_cannot_be_read_is_refused_with_the_forms(text):
    with pytest.raises(UserError, match="such as 03:00"):
        parse_time("--since", text, datetime.now())
