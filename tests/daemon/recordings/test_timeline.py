"""Whatever one node's clock does, the others' reports are received at their own ts."""

import itertools
import operator
import random

import pytest
from hypothesis import example, given, strategies as st

from daemon.recordings.lookahead import Lookahead
from daemon.recordings.timeline import Timeline
from tests.daemon.recordings.support import T0, estimates, received, report

HOUR = 3600
FAULTS = {
    "ahead": lambda t: t + 3 * HOUR,
    "a little ahead": lambda t: t + 25,
    "behind": lambda t: t - 3 * HOUR,
    "never set": lambda t: t - T0,
    "steps forward": lambda t: t + HOUR * (t > T0 + 30),
    "steps back": lambda t: t - HOUR * (t > T0 + 30),
    "is put right": lambda t: t + HOUR * (t < T0 + 30),
    "one wild future": lambda t: 9e10 if T0 + 30 <= t < T0 + 30.5 else t,
    "a wild spell": lambda t: t + HOUR * (T0 + 30 <= t < T0 + 32),
    "one wild past": lambda t: 0 if T0 + 30 <= t < T0 + 30.5 else t,
    "no ts": lambda t: None,
}


def recording(nodes, clock, step=0.5, seconds=60):
    """Node x has the faulty clock."""
    times = [
        (T0 + number * step + 0.01 * place, node, number)
        for number in range(1, int(seconds / step))
        for place, node in enumerate(nodes)
    ]
    return [report(clock(t) if node == "x" else t, node, 1 + n % 5) for t, node, n in times]


@pytest.mark.parametrize("step", [0.25, 10])
@pytest.mark.parametrize("nodes", ["ax", "xab", "axb", "abx"])
@pytest.mark.parametrize("fault", FAULTS)
def test_others_keep_their_times(fault, nodes, step):
    reports = recording(nodes, FAULTS[fault], step, seconds=max(50, 12 * step))
    times = [now for now, entry in received(reports, []) if entry.report.node != "x"]
    assert times == [each["ts"] for each in reports if each["node"] != "x"]


@pytest.mark.parametrize("fault", ["ahead", "behind", "steps forward", "steps back", "no ts"])
def test_every_node_gets_its_estimates(fault):
    clean = estimates(recording("ax", lambda t: t), interval_seconds=10)
    got = estimates(recording("ax", FAULTS[fault]), interval_seconds=10)
    assert [(e.ts, e.node, e.status) for e in got] == [(e.ts, e.node, "ok") for e in clean]
    assert [e.estimates for e in got[::2]] == [e.estimates for e in clean[::2]]
    assert got[-1].delay_seconds == pytest.approx(clean[-1].delay_seconds, rel=0.1)


@pytest.mark.parametrize("at", [0, 20, 59])
def test_a_wild_ts_of_the_only_node_is_left_out(at):
    reports, shown = [report(T0 + second) for second in range(60)], []
    times = [now for now, _ in received([*reports[:at], report(9e10), *reports[at:]], shown)]
    assert times == [each["ts"] for each in reports]
    assert [f"line {at + 1}: ts 90000000000 is far" in each for each in shown] == [True]


@pytest.mark.parametrize("nodes", ["a", "abc"])
@pytest.mark.parametrize("seed", [None, *range(5)])
def test_any_order_within_an_interval_gives_the_same_estimates(nodes, seed):
    reports = [
        report(T0 + number / 10, node, number * 7 % 11)
        for number in range(1, 201)
        for node in nodes
    ]
    size, jumbled = 50 * len(nodes), []
    for start in range(0, len(reports), size):
        part = reports[start : start + size]
        jumbled += part[::-1] if seed is None else random.Random(seed).sample(part, size)
    got, clean = estimates(jumbled), estimates(reports)
    assert [(e.ts, e.node, e.estimates) for e in got] == [
        (e.ts, e.node, e.estimates) for e in clean
    ]


def test_time_goes_on_when_the_only_clock_steps_back():
    shown = []
    times = [now for now, _ in received(recording("x", FAULTS["steps back"]), shown)]
    assert times == [T0 + number / 2 for number in range(1, 120)]
    assert ["3600.0 s behind" in each for each in shown] == [True]


def test_a_node_that_is_behind_keeps_time_once_the_others_stop():
    reports = recording("ax", FAULTS["behind"])
    *_, (last, _) = received([r for r in reports if r["node"] == "x" or r["ts"] < T0 + 20], [])
    assert last == pytest.approx(T0 + 59.5, abs=0.1)


def test_a_straggler_does_not_hide_a_real_gap():
    before = [report(T0 + second, node) for second in range(5) for node in "ab"]
    after = [report(T0 + HOUR + second, node) for second in range(5) for node in "ab"]
    shown = []
    *_, (last, _) = received([*before, after[0], report(T0 + 5, "b"), *after[1:]], shown)
    assert (last, shown) == (T0 + HOUR + 4, [])


def test_batches_are_late_and_not_off():
    batches = [(start, node) for start in range(0, 60, 10) for node in "abc"]
    reports = [report(T0 + start + n / 2, node) for start, node in batches for n in range(20)]
    shown = []
    *_, (last, _) = received(reports, shown)
    assert (last, shown) == (T0 + 59.5, [])


@given(st.lists(st.tuples(st.integers(0, 200) | st.integers(0, 10**9), st.sampled_from("abc"))))
def test_any_recording_in_order_of_time_is_taken_at_its_word(pairs):
    reports, shown = [report(ts, node) for ts, node in sorted(pairs)], []
    assert [now for now, _ in received(reports, shown)] == [each["ts"] for each in reports]
    assert not shown


@given(st.lists(st.tuples(st.floats(0, 1e11), st.sampled_from("abc"))))
@example([(3.0, "b"), (3.0, "a"), (0.0, "b")])
@example([(9.0, "a"), (3.0, "b"), (0.0, "b")])
def test_no_nodes_time_ever_goes_back(pairs):
    got = list(received([report(*pair) for pair in pairs], []))
    for node in "abc":
        times = [now for now, entry in got if entry.report.node == node]
        assert times == sorted(times)
        assert all(0 <= now <= 1e11 for now in times)


@pytest.mark.parametrize("seconds", [9, 40])
def test_a_file_grouped_by_node_gives_the_same_estimates(seconds):
    reports = recording("abc", None, step=1, seconds=seconds)
    got = estimates(sorted(reports, key=lambda each: each["node"]), interval_seconds=10)
    clean = estimates(reports, interval_seconds=10)
    assert {(e.ts, e.node): e.estimates for e in got} == {
        (e.ts, e.node): e.estimates for e in clean
    }


@pytest.mark.parametrize("seed", range(20))
def test_the_shortcut_for_usual_reports_changes_nothing(seed, monkeypatch):
    rng = random.Random(seed)
    now, errors, reports = T0, dict.fromkeys("abc", 0), []
    for _ in range(300):
        now += rng.choices([0, 0.1, 1.9, 10, 200], [5, 80, 10, 4, 1])[0]
        node = rng.choice("abc")
        if rng.random() < 0.02:
            errors[node] = rng.choice([0, 0, -1, 5, -30, 1000])
        reports.append(report(now + errors[node] if rng.random() < 0.97 else None, node))

    def outcome():
        shown = []
        return list(received(reports, shown)), shown

    with_shortcut = outcome()
    monkeypatch.setattr(Timeline, "_follows_on", lambda *_: False)
    assert with_shortcut == outcome()


def test_a_pipe_gives_every_entry_and_is_not_read_far_ahead():
    entries = iter(range(5000))
    taken = (each for each in Lookahead(entries, may_block=True) if each is not None)
    assert list(itertools.islice(taken, 1000)) == list(range(1000))
    assert operator.length_hint(entries) > 3000
    assert list(taken) == list(range(1000, 5000))
