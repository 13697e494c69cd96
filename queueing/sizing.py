"""The inverse question: the least rate, buffer or number of servers that meets a target.

Each search doubles a trial value until the target is met, and then bisects. It works for any model
whose delay and loss fall as the value grows. The answer is always a value that was seen to meet the
target.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from queueing import checks
from queueing.errors import UnstableQueueError

__all__ = ["least_buffer", "least_rate", "least_servers"]

_RATE_TOLERANCE = 1e-6
_MOST_DOUBLINGS = 200


@dataclass(frozen=True)
class _Target:
    wait: float | None
    response: float | None
    quantile: float | None
    blocking: float | None

    def __post_init__(self) -> None:
        if self.wait is None and self.response is None and self.blocking is None:
            raise TypeError("give a target: wait, response or blocking")
        if self.wait is not None:
            checks.non_negative("wait", self.wait)
        if self.response is not None:
            checks.positive("response", self.response)
        for name, value in ("quantile", self.quantile), ("blocking", self.blocking):
            if value is not None and not 0 < checks.finite(name, value) < 1:
                raise ValueError(f"{name} must lie between 0 and 1, got {value}")

    def is_met(self, queue: Any) -> bool:
        """Whether the queue meets every part. None stands for a queue that is unstable."""
        if queue is None or (self.blocking is not None and queue.blocking > self.blocking):
            return False
        limits = {"wait": self.wait, "response": self.response}
        return all(
            self._is_within(getattr(queue, name), limit)
            for name, limit in limits.items()
            if limit is not None
        )

    def _is_within(self, time: Any, limit: float) -> bool:
        if self.quantile is None:
            return bool(time.mean() <= limit)
        return bool(time.sf(limit) <= 1 - self.quantile)


def least_rate(
    model: Callable[[float], Any],
    *,
    wait: float | None = None,
    response: float | None = None,
    quantile: float | None = None,
    blocking: float | None = None,
) -> float:
    """The least rate of service at which a queue meets every given target.

    Parameters
    ----------
    model : callable
        Makes the queue from a rate. The rate may be in any unit, such as bits per second.
    wait, response : float, optional
        The longest wait and response that are allowed, in the queue's unit of time.
    quantile : float, optional
        The share of the customers that must meet those times, such as 0.99. By default the times
        are limits on the mean.
    blocking : float, optional
        The greatest share of the arrivals that may be lost.

    Returns
    -------
    float
        A rate that meets the targets, and is within one part in a million of the least.

    Raises
    ------
    ValueError
        If no rate meets the targets.

    Examples
    --------
    Half a million packets of 1,500 bytes arrive in a second, and 99% must be through in 10
    microseconds.

    >>> from queueing import MG1, Deterministic, least_rate
    >>> def line(bps):
    ...     return MG1(arrival_rate=500_000, service=Deterministic(12_000 / bps))
    >>> print(f"{least_rate(line, response=10e-6, quantile=0.99):.3g}")
    8.69e+09
    """
    target = _Target(wait, response, quantile, blocking)
    # Building a model is cheap. Solving starts from a moderate load, where that is easy too.
    high = 1.0
    for _ in range(_MOST_DOUBLINGS):
        load = getattr(_stable(model, high), "load", float("inf"))
        if 0.25 <= load <= 0.75:
            break
        high *= 2 if load > 0.75 else 0.5
    else:
        raise ValueError("model must make a queue whose load falls as the rate grows")

    def meets(rate: float) -> bool:
        return target.is_met(_stable(model, rate))

    met = meets(high)
    for _ in range(40):
        trial = high / 2 if met else high * 2
        if meets(trial) != met:
            low, high = sorted((trial, high))
            return _bisect(meets, low, high, whole=False)
        high = trial
    raise ValueError(f"{'every' if met else 'no'} rate as far as {high:.3g} meets the target")


def least_buffer(
    model: Callable[[int], Any],
    *,
    blocking: float,
    wait: float | None = None,
    response: float | None = None,
    quantile: float | None = None,
) -> int:
    """The least buffer at which a queue loses no more than a given share of its arrivals.

    Parameters
    ----------
    model : callable
        Makes the queue from the size of its buffer, a whole number of packets or of bytes.
    blocking : float
        The greatest share of the arrivals that may be lost.
    wait, response, quantile : float, optional
        Limits on the delay, as in `least_rate`. A longer buffer only adds delay, so these are
        checked at the least buffer.

    Returns
    -------
    int
        The size of the buffer.

    Raises
    ------
    ValueError
        If no buffer meets the targets.

    Examples
    --------
    >>> from queueing import MG1K, Deterministic, least_buffer
    >>> def line(packets):
    ...     return MG1K(arrival_rate=0.9, service=Deterministic(1), capacity=packets)
    >>> least_buffer(line, blocking=1e-6)
    57
    """
    target = _Target(wait, response, quantile, checks.finite("blocking", blocking))
    loss_only = replace(target, wait=None, response=None)

    def meets(size: int) -> bool:
        queue = model(size)
        # In overload a share 1 - 1 / load of the work is lost, whatever the buffer.
        least = 1 - 1 / queue.load if queue.load > 1 else 0.0
        lost_work = getattr(queue, "byte_blocking", queue.blocking)
        if least and lost_work < least * (1 + 1e-6) and queue.blocking > blocking:
            raise ValueError(
                f"at a load of {queue.load:.6g}, no buffer loses less than {queue.blocking:.3g}"
            )
        return loss_only.is_met(queue)

    size = _least_whole(meets, "buffer", 2**40)
    if not target.is_met(model(size)):
        raise ValueError(f"the loss needs a buffer of {size}, and then the delay is too long")
    return size


def least_servers(
    model: Callable[[int], Any],
    *,
    wait: float | None = None,
    response: float | None = None,
    quantile: float | None = None,
    blocking: float | None = None,
) -> int:
    """The least number of servers, such as the lines of a bundle, that meets every given target.

    Parameters
    ----------
    model : callable
        Makes the queue from a number of servers.
    wait, response, quantile, blocking : float, optional
        The targets, as in `least_rate`.

    Returns
    -------
    int
        The number of servers.

    Raises
    ------
    ValueError
        If no number up to 65,536 meets the targets.

    Examples
    --------
    >>> from queueing import MDc, least_servers
    >>> def bundle(lines):
    ...     return MDc(arrival_rate=3.6, service=1, servers=lines)
    >>> least_servers(bundle, wait=0.5, quantile=0.99)
    7
    """
    target = _Target(wait, response, quantile, blocking)
    return _least_whole(lambda n: target.is_met(_stable(model, n)), "number of servers", 2**16)


def _stable(model: Callable[[Any], Any], value: float) -> Any:
    """The model at this value, or None if it is unstable."""
    try:
        return model(value)
    except UnstableQueueError:
        return None


def _least_whole(meets: Callable[[int], bool], name: str, most: int) -> int:
    high = 1
    while not meets(high):
        if high >= most:
            raise ValueError(f"no {name} up to {most} meets the target")
        high *= 2
    return int(_bisect(meets, high // 2, high, whole=True))


def _bisect(meets: Callable[[Any], bool], low: float, high: float, *, whole: bool) -> float:
    """The least value that meets the target, given that `high` does and `low` does not."""
    while high - low > (1 if whole else _RATE_TOLERANCE * low):
        middle = (low + high) // 2 if whole else (low + high) / 2
        low, high = (low, middle) if meets(middle) else (middle, high)
    return high
