from collections import Counter

from hypothesis import given, strategies as st

from daemon.config.sections import IntakeSettings
from daemon.sources.intake.queue import FairQueue, Waiting


def make_queue():
    shed = []
    settings = IntakeSettings(payload_bytes=1000, queue_bytes=10_000, queue_payloads=100)
    return FairQueue(settings, shed.append), shed


def put(queue, sender, number, *, size=1, received=0.0):
    queue.put(sender, Waiting(received, size, lambda: (sender, number)))


def drained(queue, now=0.0):
    return [waiting.read() for waiting in iter(lambda: queue.take(now), None)]


def test_a_flood_loses_its_own_oldest_payloads_only():
    for size in (1, 1000):
        queue, shed = make_queue()
        for number in range(20):
            put(queue, "quiet", number)
        for number in range(1000):
            put(queue, "flood", number, size=size)
        left = drained(queue)
        assert set(shed) == {"flood"}
        assert [n for sender, n in left if sender == "flood"] == list(range(len(shed), 1000))
        assert [n for sender, n in left if sender == "quiet"] == list(range(20))


def test_a_flood_under_ever_new_names_does_not_push_known_nodes_out():
    queue, shed = make_queue()
    queue.known_senders = {"quiet"}
    for number in range(20):
        put(queue, "quiet", number)
    for number in range(1000):
        put(queue, f"invented {number}", 0, received=number)
    assert len(shed) >= 920
    assert shed == [f"invented {number}" for number in range(len(shed))]


def test_a_long_fifo_does_not_keep_a_short_one_waiting():
    queue = FairQueue(IntakeSettings(), lambda sender: None)
    for number in range(1000):
        put(queue, "flood", number, size=40_000)
    put(queue, "quiet", 0)
    assert drained(queue).index(("quiet", 0)) == 2


def test_what_waited_too_long_is_shed_unless_it_is_the_senders_newest():
    queue, shed = make_queue()
    for received in (0, 1, 8, 9):
        put(queue, "busy", received, received=received)
    put(queue, "rare", 0)
    assert drained(queue, now=10) == [("busy", 8), ("busy", 9), ("rare", 0)]
    assert shed == ["busy", "busy"]


@given(st.lists(st.tuples(st.sampled_from("abcde-"), st.integers(0, 1000)), min_size=60))
def test_it_stays_bounded_keeps_order_and_accounts_for_everything(steps):
    (queue, shed), taken, sent = make_queue(), [], Counter()
    queue.known_senders = {"a", "b"}
    for number, (sender, size) in enumerate(steps * 3):
        if sender != "-":
            put(queue, sender, number, size=size)
            sent[sender] += 1
        elif waiting := queue.take(0):
            taken.append(waiting.read())
        assert queue.payloads <= 100
        assert queue.size <= 10_000
    taken += drained(queue)
    assert (queue.payloads, queue.size) == (0, 0)
    assert Counter(sender for sender, _ in taken) + Counter(shed) == sent
    assert sorted(taken, key=lambda each: each[0]) == sorted(taken)
