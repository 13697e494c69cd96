import math

import pytest

import queueing as q


@pytest.mark.parametrize("arrivals", [1e-6, 3, 4e10])
def test_the_least_rate_of_mm1_has_a_closed_form(arrivals):
    def line(rate):
        return q.MMm(arrival_rate=arrivals, service_rate=rate)

    for limit in 0.01 / arrivals, 500 / arrivals:
        assert q.least_rate(line, response=limit) == pytest.approx(arrivals + 1 / limit, rel=1e-6)
        rate = q.least_rate(line, response=limit, quantile=0.99)
        assert 1 <= rate / (arrivals + math.log(100) / limit) < 1 + 1e-6


@pytest.mark.parametrize("loss", [1e-4, 0.9])
def test_the_least_rate_for_a_loss_may_be_an_overload(loss):
    def line(rate):
        return q.MG1K(arrival_rate=7, service=q.Deterministic(1 / rate), capacity=1)

    assert q.least_rate(line, blocking=loss) == pytest.approx(7 * (1 - loss) / loss, rel=1e-6)


def mm1k(load):
    return lambda size: q.MG1K(arrival_rate=load, service=q.Exponential(1), capacity=size)


@pytest.mark.parametrize(("load", "loss"), [(0.01, 0.5), (0.9, 1e-9), (0.999, 1e-6), (2, 0.501)])
def test_the_least_buffer_of_mm1k_has_a_closed_form(load, loss):
    expected = math.ceil(math.log(loss / (1 - load + loss * load)) / math.log(load))
    assert q.least_buffer(mm1k(load), blocking=loss) == expected


def test_the_least_buffer_in_bytes_is_larger_than_a_packet():
    def line(size):
        return q.MG1KBytes(arrival_rate=0.01, packet_bytes=10, rate_bps=8, capacity_bytes=size)

    # With space for one packet only, the loss is Erlang's 0.1 / 1.1. A further byte lowers it.
    assert q.least_buffer(line, blocking=0.092) == 10
    assert q.least_buffer(line, blocking=0.09) == 11


def test_the_least_servers_agree_with_erlangs_tables():
    def trunks(count):
        return q.MMm(arrival_rate=10, service_rate=1, servers=count, capacity=count)

    def agents(count):
        return q.MMm(arrival_rate=100 / 30, service_rate=1 / 3, servers=count)

    assert q.least_servers(trunks, blocking=0.01) == 18
    assert q.least_servers(agents, wait=20 / 60, quantile=0.8) == 14


def test_a_target_that_cannot_be_met_says_why():
    with pytest.raises(ValueError, match=r"no buffer loses less than 0\.5"):
        q.least_buffer(mm1k(2), blocking=0.1)
    with pytest.raises(ValueError, match="delay is too long"):
        q.least_buffer(mm1k(0.9), blocking=1e-6, wait=2)
    with pytest.raises(ValueError, match="no number of servers"):
        q.least_servers(lambda n: q.MMm(arrival_rate=1, service_rate=1, servers=n), response=0.5)
    with pytest.raises(ValueError, match="load falls"):
        q.least_rate(lambda rate: q.MMm(arrival_rate=2, service_rate=1), wait=1)
    with pytest.raises(ValueError, match="quantile must lie"):
        q.least_rate(mm1k(1), wait=1, quantile=99)
    with pytest.raises(TypeError, match="give a target"):
        q.least_rate(mm1k(1))
