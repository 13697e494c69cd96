import random
import tracemalloc

import numpy as np
import pytest

from daemon.outputs.page.history import TICKS, History
from tests.daemon.outputs.page.made_up import estimate, snapshot, torus


def test_it_agrees_with_a_plain_log_while_links_come_and_go():
    rng, history, log = random.Random(1), History(), {}
    for now in range(3 * TICKS):
        present = [name for name in "abcdef" if name == "c" or rng.random() > 0.02]
        log = {name: log.get(name, {}) for name in present}
        for name in present:
            log[name][now] = [rng.choice([None, 10 ** rng.uniform(-12, 10)]) for _ in "dc"]
        links = [estimate(name, "z", log[name][now][0], cost=log[name][now][1]) for name in log]
        history.record(snapshot(links, now))

        name = rng.choice(present)
        past, ticks = history.past(name, f"{name}-z", now=now), range(now + 1)[-TICKS:]
        logged = np.array([log[name].get(tick, (None, None)) for tick in ticks], float)
        assert past.age_seconds == [now - tick for tick in ticks]
        kept = np.array([past.delay_seconds, past.cost_seconds], float).T
        np.testing.assert_allclose(kept, logged, rtol=5e-4)


@pytest.mark.parametrize("delay", [0.0, 1e-20, 1e20])
def test_what_it_cannot_hold_is_unknown(delay):
    history = History()
    history.record(snapshot([estimate("a", "b", delay)], 0))
    assert history.past("a", "a-b", now=0).delay_seconds == [None]
    assert history.past("a", "other", now=0).age_seconds == []


def test_a_large_network_is_recorded_only_while_the_page_is_in_use():
    many, history = snapshot(torus(11, 10), 0), History()

    def remembered():
        return history.past("n0.0", "n0.0-n1.0", now=0).delay_seconds

    history.record(many)
    assert remembered() == []
    history.want()
    for _ in range(TICKS):
        history.record(many)
    assert remembered() == pytest.approx([0.003] * TICKS, rel=5e-4)
    history.record(many)
    assert remembered() == []


def test_ten_thousand_links_take_a_few_megabytes_and_give_them_back():
    many, history = snapshot(torus(40, 25)), History()
    history.want()
    tracemalloc.start()
    try:
        for _ in range(3):
            history.record(many)
        held = tracemalloc.get_traced_memory()[0]
        history.record(snapshot([]))
        assert tracemalloc.get_traced_memory()[0] < held / 10 < 600_000
    finally:
        tracemalloc.stop()
