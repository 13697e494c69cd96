import random
from collections import Counter

import pytest

from daemon.sources.probe.reflector import Reflector
from daemon.sources.probe.stamp import Codec
from tests.daemon.sources.probe.wire import (
    CLOCK_AHEAD,
    HZ,
    LOCAL_WAIT,
    ONE_WAY,
    REMOTE_WAIT,
    Wire,
)

ROUND_TRIP = LOCAL_WAIT + REMOTE_WAIT + 2 * ONE_WAY


def running(**options):
    wire = Wire(**options)
    wire.run(5)
    return wire


def fates(results):
    return Counter("answered" if each.round_trip_seconds else each.lost for each in results)


def assert_untouched(results, seconds):
    assert len(results) == pytest.approx(HZ * seconds, rel=0.15)
    for each in results:
        assert each.round_trip_seconds == pytest.approx(ROUND_TRIP, abs=1e-6)
        assert each.forward_seconds == pytest.approx(CLOCK_AHEAD + LOCAL_WAIT + ONE_WAY, abs=1e-6)


@pytest.mark.parametrize("key", [None, b"secret"])
def test_a_result_has_each_part_of_the_round_trip(key):
    wire = running(key=key)
    results, silent = wire.run(10)
    assert_untouched(results, 10)
    assert {(each.local_queue_seconds, each.remote_queue_seconds) for each in results} == {
        (LOCAL_WAIT, REMOTE_WAIT)
    }
    assert (silent, wire.sender.method, wire.sender.stamp.peer) == (0, "STAMP", "far")


@pytest.mark.parametrize(("forward", "back"), [(0.3, 0), (0, 0.3), (0.2, 0.5)])
def test_losses_are_counted_in_their_own_direction(forward, back):
    wire = running()
    wire.loss, wire.loss_back = forward, back
    results, silent = wire.run(300)
    shares = {fate: count / len(results) for fate, count in fates(results).items()}
    assert shares.get("forward", 0) == pytest.approx(forward, abs=0.03 if forward else 0)
    assert shares.get("back", 0) == pytest.approx((1 - forward) * back, abs=0.03 if back else 0)
    assert None not in shares
    assert silent < 3


def forged(reply):
    """All that a stranger can know is right, but the random end of the sender's timestamp."""
    return reply[:34] + bytes([reply[34] ^ 1]) + reply[35:]


@pytest.mark.parametrize(
    "extra",
    [
        lambda reply: [(-0.005, forged(reply))],
        lambda reply: [(0.001, reply), (0.3, reply), (4, reply)],
        lambda reply: [(-0.005, reply[:length]) for length in range(38)],
        lambda reply: [(-0.005, random.Random(reply).randbytes(len(reply)))],
    ],
    ids=["forged", "replayed", "truncated", "random"],
)
def test_false_replies_change_no_result(extra):
    wire = running()
    wire.tamper = lambda reply: [(0, reply), *extra(reply)]
    assert_untouched(wire.run(10)[0], 10)


def test_with_a_key_no_changed_bit_changes_a_result():
    wire, rng = running(key=b"secret"), random.Random(1)

    def flipped(reply):
        place = rng.randrange(len(reply))
        return reply[:place] + bytes([reply[place] ^ 1 << rng.randrange(8)]) + reply[place + 1 :]

    wire.tamper = lambda reply: [(0, flipped(reply)), (0, reply)]
    results, _ = wire.run(60)
    assert_untouched(results, 60)
    assert {each.remote_queue_seconds for each in results} <= {REMOTE_WAIT, None}


def test_a_reply_that_comes_after_its_loss_was_reported_is_ignored():
    wire, delays = running(), iter([3])
    wire.tamper = lambda reply: [(next(delays, 0), reply)]
    results, _ = wire.run(10)
    assert fates(results)["back"] == 1
    assert_untouched([each for each in results if not each.lost], 10)


def test_replays_do_not_keep_a_dead_link_alive():
    wire, replies = running(), []
    wire.tamper = lambda reply: replies.append(reply) or [(0, reply)]
    wire.run(2)
    wire.loss = 1
    for reply in replies[:8]:
        _, silent = wire.run(1)
        wire.sender.take_stamp_reply(reply, 0, wire.now)
    assert silent > 7


def test_with_the_wrong_key_nothing_is_measured():
    assert Wire(key=b"secret", far_key=b"other").run(20) == ([], 0)


def test_a_black_hole_is_silent_until_it_ends():
    wire = running()
    wire.loss = 1
    assert wire.run(4)[1] == pytest.approx(4, abs=0.5)
    assert wire.run(100)[1] == pytest.approx(104, abs=0.5)
    wire.loss = 0
    results, _ = wire.run(1)
    later, silent = wire.run(10)
    assert (set(fates(results + later)), silent) == ({"answered"}, 0)


def test_a_stalled_local_queue_is_neither_silence_nor_hidden_loss():
    wire = running()
    wire.stalled = True
    during, silent = wire.run(8)
    wire.stalled = False
    assert (set(fates(during + wire.run(5)[0])), silent) == ({"answered"}, 0)


@pytest.mark.parametrize("says_port_closed", [True, False])
@pytest.mark.parametrize("icmp_gap_seconds", [0, 1])
@pytest.mark.parametrize("away_seconds", [0.5, 5, 60])
def test_a_reflector_that_restarts_costs_nothing(away_seconds, icmp_gap_seconds, says_port_closed):
    wire = running()
    wire.reflector = None
    wire.says_port_closed, wire.icmp_gap_seconds = says_port_closed, icmp_gap_seconds
    during, silent_during = wire.run(away_seconds)
    wire.reflector = Reflector(Codec(), "renamed")
    after, silent_after = wire.run(20)
    assert set(fates(during + after)) == {"answered"}
    assert max(silent_during, silent_after) < 3
    assert (wire.sender.method, wire.sender.stamp.peer) == ("STAMP", "renamed")


def test_a_probe_from_the_far_end_brings_stamp_back_at_once():
    wire = Wire()
    wire.reflector = None
    wire.run(3)
    wire.reflector = Reflector(Codec(), "far")
    wire.sender.take_request()
    wire.run(1.5)
    assert wire.sender.method == "STAMP"


def test_without_a_reflector_echo_measures_within_the_hosts_icmp_limit():
    wire = Wire()
    wire.reflector, wire.icmp_gap_seconds = None, 1
    results, silent = wire.run(100)
    assert len(results) > 70
    assert {(each.round_trip_seconds, each.forward_seconds) for each in results} == {(0.023, None)}
    assert (wire.sender.method, silent) == ("ICMP echo", 0)


@pytest.mark.parametrize(("burst", "says_port_closed"), [(1, False), (5, False), (6, True)])
@pytest.mark.parametrize("gap_seconds", [1.5, 2, 3, 6, 10])
def test_a_stricter_icmp_limit_is_not_loss(gap_seconds, burst, says_port_closed):
    wire = Wire()
    wire.reflector, wire.says_port_closed = None, says_port_closed
    wire.icmp_gap_seconds, wire.icmp_burst = gap_seconds, burst
    results, silent = wire.run(300)
    assert (set(fates(results)), silent) == ({"answered"}, 0)


@pytest.mark.parametrize("loss", [0.05, 0.3, 0.7])
def test_echo_measures_real_loss(loss):
    wire = Wire()
    wire.reflector, wire.loss = None, loss
    results, _ = wire.run(1200)
    assert fates(results)[None] / len(results) == pytest.approx(loss, rel=0.25)


def test_lost_echoes_have_no_direction_and_are_never_a_silence():
    wire = Wire()
    wire.reflector = None
    wire.run(5)
    wire.loss = 1
    results, silent = wire.run(45)
    assert fates(results)[None] > 20
    assert silent == 0


def test_a_far_end_that_never_answered_gives_nothing():
    wire = Wire()
    wire.loss = 1
    assert wire.run(60) == ([], 0)


def test_among_several_targets_echo_can_be_silent():
    wire = Wire()
    wire.reflector, wire.sender.echo_can_be_silent, wire.loss = None, True, 0.1
    assert wire.run(100)[1] == 0
    wire.loss = 1
    assert wire.run(15)[1] == pytest.approx(15, abs=2.5)
    wire.loss = 0
    wire.run(3)
    assert wire.last.silent_seconds == 0


@pytest.mark.parametrize("seconds", [3.2, 4, 4.5, 5.1, 6, 7.3])
def test_an_outage_is_loss_whichever_packet_ends_it(seconds):
    wire = running()
    wire.loss = 1
    during, _ = wire.run(seconds)
    wire.loss = 0
    results = fates(during + wire.run(5)[0])
    assert results["forward"] == pytest.approx(seconds * HZ, abs=3)
    assert results["answered"] > 4 * HZ


def test_an_outage_is_loss_although_a_new_flow_restarts_the_numbers():
    wire = running()
    wire.loss = 1
    wire.run(2.5)
    wire.sender.stamp.flow_changed()
    wire.loss, wire.reflector = 0, Reflector(Codec(), "far")
    assert fates(wire.run(5)[0])[None] > 1.5 * HZ


@pytest.mark.parametrize("before", ["STAMP", "echo", "nothing"])
def test_refused_probes_are_unsent_and_silent_until_they_are_sent_again(before):
    wire = Wire()
    if before == "echo":
        wire.reflector = None
    wire.run(0 if before == "nothing" else 5)
    wire.refusal = "Operation not permitted"
    wire.run(10)
    assert wire.last.unsent
    assert wire.last.silent_seconds == pytest.approx(10, abs=1.5)
    wire.refusal = None
    wire.run(3)
    assert (wire.last.unsent, wire.last.silent_seconds) == (False, 0)


def test_a_share_of_refusals_is_forward_loss():
    wire, rng = running(), random.Random(1)
    wire.refusal, wire.refuses = "Operation not permitted", lambda _: rng.random() < 0.3
    results, silent = wire.run(200)
    assert fates(results)["forward"] / len(results) == pytest.approx(0.3, abs=0.04)
    assert silent < 3


@pytest.mark.parametrize("refused", ["STAMP", "echo"])
def test_a_firewall_that_stops_one_protocol_leaves_the_link_alive(refused):
    wire = running()
    wire.reflector = None
    wire.refusal, wire.refuses = "no", lambda packet: (len(packet) < 44) == (refused == "echo")
    assert wire.run(60)[1] < 3
    assert not wire.last.unsent
