"""The sender against reflectors of other makes, which share no code with it."""

import itertools
import random
from collections import Counter

import pytest

from tests.daemon.sources.probe.wire import (
    CLOCK_AHEAD,
    HZ,
    LOCAL_WAIT,
    ONE_WAY,
    REMOTE_WAIT,
    TURNAROUND,
    Foreign,
    Wire,
    ntp,
)

ROUND_TRIP = LOCAL_WAIT + REMOTE_WAIT + 2 * ONE_WAY


def shares(reflector, seconds=200, **faults):
    """The shares of the probes by where they were lost, and the results that were answered."""
    wire = Wire()
    wire.reflector = reflector or wire.reflector
    wire.run(5)
    vars(wire).update(faults)
    results, _ = wire.run(seconds)
    assert len(results) == pytest.approx(HZ * seconds, rel=0.1)
    counts = Counter(each.lost for each in results if not each.round_trip_seconds)
    answered = [each for each in results if each.round_trip_seconds]
    return {fate: count / len(results) for fate, count in counts.items()}, answered


THIRTY = pytest.approx(0.3, abs=0.04)


@pytest.mark.parametrize("follows_up", [False, True])
@pytest.mark.parametrize("first", [0, 1, 2**31])
@pytest.mark.parametrize(("fault", "fate"), [("loss", "forward"), ("loss_back", "back")])
def test_a_reflector_that_counts_gives_the_direction(fault, fate, first, follows_up):
    reflector = Foreign(itertools.count(first), follows_up)
    assert shares(reflector, **{fault: 0.3})[0] == {fate: THIRTY}


@pytest.mark.parametrize("follows_up", [False, True])
@pytest.mark.parametrize(
    "numbers",
    [
        lambda: None,
        lambda: itertools.repeat(0),
        lambda: itertools.count(0, 3),
        lambda: map(random.Random(1).getrandbits, itertools.repeat(32)),
    ],
    ids=["copied", "constant", "shared with other senders", "random"],
)
def test_numbers_that_say_nothing_do_not_hide_forward_loss(numbers, follows_up):
    assert shares(Foreign(numbers(), follows_up), loss=0.3)[0] == {None: THIRTY}


@pytest.mark.parametrize("duplicates", [0.3, 1])
@pytest.mark.parametrize("is_agent", [False, True])
@pytest.mark.parametrize(("fault", "fate"), [("loss", "forward"), ("duplicates", None)])
def test_duplicated_requests_change_no_figure(fault, fate, is_agent, duplicates):
    reflector = None if is_agent else Foreign(itertools.count(), follows_up=True)
    lost, answered = shares(reflector, **{fault: 0.3} | {"duplicates": duplicates})
    assert lost == ({fate: THIRTY} if fate else {})
    assert {each.round_trip_seconds for each in answered} == {ROUND_TRIP}
    assert {each.remote_queue_seconds for each in answered} <= {REMOTE_WAIT, None}
    assert sum(each.remote_queue_seconds is None for each in answered) <= 0.02 * len(answered)


def test_replies_of_38_bytes_give_one_way_times():
    _, answered = shares(Foreign(length=38), seconds=20)
    forward = pytest.approx(CLOCK_AHEAD + LOCAL_WAIT + ONE_WAY, abs=1e-6)
    assert all(each.forward_seconds == forward for each in answered)


USELESS = {
    "zero": lambda received, sent, request: (0, 0),
    "no receive time": lambda received, sent, request: (0, sent),
    "no send time": lambda received, sent, request: (received, 0),
    "swapped": lambda received, sent, request: (sent, received),
    "stopped": lambda received, sent, request: (2**62, 2**62),
    "whole seconds": lambda received, sent, request: (received >> 32 << 32,) * 2,
    "copied": lambda received, sent, request: (request, request),
    "wrong unit": lambda received, sent, request: (received * 1000 % 2**64,) * 2,
}


@pytest.mark.parametrize("clock", USELESS)
def test_useless_timestamps_leave_round_trips_until_they_are_mended(clock):
    wire = Wire()
    wire.reflector = Foreign(clock=USELESS[clock], length=38)
    wire.run(5)
    results, _ = wire.run(20)
    assert len(results) == pytest.approx(20 * HZ, rel=0.1)
    times = {(each.round_trip_seconds, each.forward_seconds) for each in results}
    assert times == {(round(ROUND_TRIP + TURNAROUND, 7), None)}
    assert wire.sender.stamp.has_useless_timestamps
    wire.reflector = Foreign()
    assert wire.run(10)[0][-1].forward_seconds


@pytest.mark.parametrize("change", ["step", "slew"])
def test_a_clock_that_steps_or_slews_stays_in_use(change):
    wire, start = Wire(), ntp(1_800_000_110 * 10**9)

    def changed(time):
        late = max(time - start, 0)
        return time + (late // 12 if change == "slew" else bool(late) * 2**44)

    wire.reflector = Foreign(clock=lambda received, sent, _: (changed(received), changed(sent)))
    results, _ = wire.run(30)
    assert len(results) > 25 * HZ
    assert all(each.forward_seconds for each in results)
