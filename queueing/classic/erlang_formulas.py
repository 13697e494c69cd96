"""Erlang's formulas. The offered load is the arrival rate times the mean service time."""

import math

import numpy as np

from queueing import checks
from queueing.markov.birth_death import size_limit
from queueing.markov.weights import from_log_ratios


def erlang_b(*, servers: int, offered_load: float) -> float:
    """Erlang's B formula: the share of arrivals that is lost when nobody can wait.

    Parameters
    ----------
    servers : int
        The number of servers.
    offered_load : float
        The arrival rate times the mean service time, in erlangs. It is not divided by `servers`.

    Returns
    -------
    float
        The probability that all servers are busy.

    Examples
    --------
    >>> from queueing import erlang_b
    >>> round(erlang_b(servers=2, offered_load=1), 6)
    0.2
    """
    servers = size_limit("servers", servers, minimum=0)
    if not checks.non_negative("offered_load", offered_load):
        return float(servers == 0)
    weights = from_log_ratios(math.log(offered_load) - np.log(np.arange(1, servers + 1)))
    return float(weights[-1] / weights.sum())


def erlang_c(*, servers: int, offered_load: float) -> float:
    """Erlang's C formula: the share of arrivals that must wait in an M/M/m queue.

    Parameters
    ----------
    servers : int
        The number of servers.
    offered_load : float
        The arrival rate times the mean service time, in erlangs. It must be below `servers`.

    Returns
    -------
    float
        The probability that all servers are busy.

    Examples
    --------
    >>> from queueing import erlang_c
    >>> round(erlang_c(servers=2, offered_load=1), 6)
    0.333333
    """
    lost = erlang_b(servers=checks.whole("servers", servers, 1), offered_load=offered_load)
    load = checks.stable(float(offered_load) / int(servers))
    return lost / (1 - load + load * lost)
