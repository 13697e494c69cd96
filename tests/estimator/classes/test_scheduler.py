"""The division of a line, against a fluid that is poured into the queues in small steps."""

import random

import numpy as np
import pytest

from estimator import LinkSettings, QueueState, Settings
from estimator.delay.scheduler import read_schedulers
from estimator.ingest.registry import Link

STEP = 1e-3


def poured(queues, offered):
    wanted = np.minimum(offered, [queue.ceiling_bps for queue in queues])
    given = np.minimum(wanted, [queue.assured_bps for queue in queues])
    beyond = np.zeros(len(queues))
    for _ in range(round((1 - given.sum()) / STEP)):
        hungry = np.flatnonzero(given + beyond < wanted)
        if len(hungry):
            beyond[
                min(hungry, key=lambda k: (queues[k].priority, beyond[k] / queues[k].share))
            ] += STEP
    return given + beyond


@pytest.mark.parametrize("seed", range(20))
def test_a_queue_can_get_what_it_would_if_it_asked_for_everything(seed):
    chance = random.Random(seed)
    count = chance.randint(2, 8)
    queues = [
        QueueState(
            queue=str(k),
            priority=chance.choice([0, 1, 1, 1]),
            share=chance.choice([1, 2, 10]),
            assured_bps=chance.choice([0, chance.random() / count]),
            ceiling_bps=chance.choice([1, chance.uniform(1 / count, 1)]),
        )
        for k in range(count)
    ]
    offered = np.array([2 * chance.random() / count for _ in queues])
    expected = [poured(queues, offered + (np.arange(count) == k))[k] for k in range(count)]
    link = Link("a", "a-b", LinkSettings(node="a", link="a-b"), {}, None, False, heard=1)
    link.line_names, link.queues, link.places, link.stale_after_seconds = (
        ("eth0",),
        [queues],
        count,
        1,
    )
    schedulers, _ = read_schedulers([link], np.ones((1, 1)), Settings())
    available = schedulers.available(offered[None, None])
    assert available[0, 0] == pytest.approx(expected, abs=count * STEP)
    in_steps = schedulers.available_in_steps(np.column_stack([offered / 2, offered])[None, None])
    assert in_steps[..., 1] == pytest.approx(available)
