"""The communicating classes of a Markov chain, and its long-run distribution from any start."""

from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from queueing.counts.base import Floats
from queueing.markov.elimination import before_exit, irreducible_stationary

States = NDArray[np.intp]


def jumps(matrix: Any) -> Any:
    """A dense or sparse matrix as a sparse one without its diagonal or stored zeros."""
    entries = scipy.sparse.coo_array(matrix)
    keep = (entries.row != entries.col) & (entries.data != 0)
    return scipy.sparse.csr_array(
        (entries.data[keep], (entries.row[keep], entries.col[keep])), shape=entries.shape
    )


def closed_classes(rates: Any) -> list[States]:
    """The sets of states that reach each other and nothing else, ordered by their first state."""
    count, labels = scipy.sparse.csgraph.connected_components(rates, connection="strong")
    sources, targets = rates.nonzero()
    closed = np.ones(count, dtype=bool)
    closed[labels[sources[labels[sources] != labels[targets]]]] = False
    members = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    return sorted((members[label] for label in np.flatnonzero(closed)), key=lambda s: int(s[0]))


def reachable(rates: Any, starts: NDArray[np.bool_]) -> NDArray[np.bool_]:
    distances = scipy.sparse.csgraph.dijkstra(
        rates, indices=np.flatnonzero(starts), unweighted=True, min_only=True
    )
    return np.asarray(np.isfinite(distances))


def long_run(matrix: Any, initial: Floats) -> Floats:
    """The share of time that the chain spends in each state, from an initial distribution."""
    rates = jumps(matrix)
    classes = closed_classes(rates)
    caught = initial
    if len(classes) > 1:
        recurrent = np.zeros(len(initial), dtype=bool)
        recurrent[np.concatenate(classes)] = True
        passing = rates[~recurrent]
        exits = passing @ recurrent.astype(float)
        times = before_exit(passing[:, ~recurrent], exits, initial[~recurrent], from_left=True)
        caught = initial + times @ passing
    shares = np.zeros(len(initial))
    for states in classes:
        weight = caught[states].sum() if len(classes) > 1 else 1.0
        if weight and len(states) > 1:
            weight = weight * irreducible_stationary(rates[states][:, states])
        shares[states] = weight
    return shares
