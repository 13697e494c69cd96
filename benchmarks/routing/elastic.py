"""Elastic traffic: TCP connections that share what the fixed demands leave of each link.

Connections get max-min fair rates, found by progressive filling. One whose path loses packets is
also held to the rate of Mathis's formula.
"""

from typing import NamedTuple

import numpy as np

from estimator.arrays import Bools, Floats

_MATHIS_CONSTANT = 1.22
# Retransmission timeouts make a lossy connection's round trip at least about this long.
_LOSSY_ROUND_TRIP_SECONDS = 0.05


class Shares(NamedTuple):
    # For each pair, in packets per second.
    rates: Floats
    # For each link, whether some connection's queue stands there.
    bottleneck: Bools


def share(paths: Floats, connections: Floats, spare: Floats, hidden_loss: Floats) -> Shares:
    """`paths` has a row for each pair and a column for each link. `spare` is packets a second."""
    loss = -np.expm1(paths @ np.log1p(-hidden_loss))
    with np.errstate(divide="ignore"):
        most = _MATHIS_CONSTANT / (_LOSSY_ROUND_TRIP_SECONDS * np.sqrt(abs(loss)))
    rate, bottleneck = np.zeros(len(paths)), np.zeros(len(spare), dtype=bool)
    growing = (connections > 0) & paths.any(axis=1)
    while growing.any():
        users = (connections * growing) @ paths
        left = spare - (connections * rate) @ paths
        each = np.divide(left, users, out=np.full(len(left), np.inf), where=users > 0)
        link, pair = each.argmin(), np.where(growing, most - rate, np.inf).argmin()
        rise = min(each[link], most[pair] - rate[pair])
        rate += growing * rise
        if rise == each[link]:
            bottleneck[link] = True
            growing &= paths[:, link] == 0
        else:
            growing[pair] = False
    return Shares(connections * rate, bottleneck)
