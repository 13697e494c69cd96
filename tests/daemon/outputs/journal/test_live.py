"""The journal of a real daemon, through every way of reading it."""

import json
from datetime import datetime

import pytest

from daemon.cli.commands.changes import parse_time
from daemon.common.errors import UserError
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
