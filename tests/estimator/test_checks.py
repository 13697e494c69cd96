"""Python callers are refused whatever the wire and HTTP refuse."""

import math

import msgspec
import numpy as np
import pytest

from estimator import Engine, LineSettings, LinkSettings, Settings, decode_reports
from tests.estimator.reports import MS, fed, line, link, queued, report


@pytest.mark.parametrize("name", ["queue_packets", "rate_bps", "tx_bytes", "remaining_seconds"])
@pytest.mark.parametrize("value", [-5, math.nan, math.inf, np.float64("nan"), "many", object()])
def test_a_bad_field_is_refused_by_name_and_costs_no_other_link(name, value):
    engine = Engine()
    refusal = engine.observe(
        report(1, link(line(**{name: value}), name="bad"), link(line(queue_packets=0)))
    )
    assert refusal.reason == "invalid"
    assert name in refusal.cause
    assert [(each.link, each.delay_seconds) for each in engine.tick(5).links] == [("a-b", MS)]


def test_the_refusal_is_the_one_that_the_wire_gives():
    bad = queued(1, -5)
    assert [Engine().observe(bad)] == decode_reports(msgspec.json.encode(bad))


def test_numpy_numbers_are_numbers():
    state = line(rate_bps=np.float64(12e6), queue_packets=np.int32(0), up=np.True_)
    assert (
        fed([report(np.float64(1), link(state))]).tick(np.float64(5)).links[0].delay_seconds == MS
    )


@pytest.mark.parametrize(
    "argument",
    [
        {"by": "p95"},
        {"add_bps": -5e6},
        {"add_bps": math.nan},
        {"alternatives": 9},
        {"alternatives": -1},
        {"tolerance": -1},
    ],
    ids=str,
)
def test_a_bad_route_query_names_its_argument(argument):
    with pytest.raises(ValueError, match=next(iter(argument))):
        fed([queued(1)]).tick(5).network.route("a", "b", **argument)


def test_bad_times_and_static_facts_are_refused():
    with pytest.raises(ValueError, match="now"):
        Engine().observe(queued(1), math.nan)
    with pytest.raises(ValueError, match="now"):
        Engine().tick(math.nan)
    static = LinkSettings(node="a", link="b", lines=(LineSettings(line="x", rate_bps=math.nan),))
    with pytest.raises(ValueError, match="rate_bps"):
        Engine(Settings(links=(static,)))


@pytest.mark.parametrize("unit", [1, 10**3, 10**6, 10**9])
@pytest.mark.parametrize("quote", ["", '"'])
def test_times_may_be_finer_and_numbers_quoted(unit, quote):
    counter = f'{{"line": "x", "tx_bytes": {quote}{2**64 - 2}{quote}}}'
    ts = f"{quote}{1797743400 * unit}{quote}"
    text = f'{{"node": "a", "ts": {ts}, "links": [{{"link": "b", "lines": [{counter}]}}]}}'
    [got] = decode_reports(text.encode())
    assert (got.ts, got.links[0].lines[0].tx_bytes) == (1797743400, 2**64 - 2)
