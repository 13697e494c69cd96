"""The random numbers behind `rvs`, with the `size` and `random_state` of scipy.stats."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Size: TypeAlias = int | tuple[int, ...] | None
RandomState: TypeAlias = "int | np.random.Generator | np.random.RandomState | None"


def tail_levels(size: Size, random_state: RandomState) -> NDArray[np.float64]:
    """Uniform draws strictly between 0 and 1. Without a state, `np.random.seed` applies."""
    if random_state is None:
        draws = np.random.random(size)  # noqa: NPY002
    elif isinstance(random_state, np.random.RandomState):
        draws = random_state.random(size)
    else:
        draws = np.random.default_rng(random_state).random(size)
    return np.asarray(np.clip(1 - np.asarray(draws), 2.0**-53, 1 - 2.0**-53))
