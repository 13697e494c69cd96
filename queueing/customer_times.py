"""A customer's wait and response, from the transform of its wait."""

import math
from collections.abc import Sequence

from queueing.continuous.singular_parts import ripple_bandwidth, singular_reach
from queueing.continuous.sums import RandomSum, add
from queueing.continuous.work import Work
from queueing.inversion.fourier import Accuracy
from queueing.inversion.inverted import InvertedTime, Transformed
from queueing.inversion.parts import Part, share_of
from queueing.times import InputTime


def inverted_wait(wait: Transformed, *times: InputTime, parts: Sequence[Part] = ()) -> InvertedTime:
    """The wait. `times` are those that it is made of, which set the accuracy that is possible.

    `parts` are its known corners, which are taken out before the inversion.
    """
    return InvertedTime(
        wait,
        _accuracy(times),
        parts=lambda: parts,
        reach=singular_reach(times[0]) if parts else math.inf,
        bandwidth=ripple_bandwidth(times[0]),
    )


def inverted_response(
    wait: Transformed, service: InputTime, *others: InputTime, parts: Sequence[Part] = ()
) -> InvertedTime:
    """The wait plus an independent service.

    The response of those who do not wait has the service time's atoms, so it is not inverted.
    `parts`, if given, are all of the known atoms and corners, those included.
    """
    at_once, least = 1 - wait.positive, service.support()[0]
    return InvertedTime(
        add(wait, RandomSum(service).transformed()),
        _accuracy((service, *others)),
        parts=lambda: parts or ([] if service.cdf(0) else [share_of(service, at_once)]),
        reach=singular_reach(service),
        bandwidth=ripple_bandwidth(service),
        start=(least, at_once * float(service.cdf(least))) if least else None,
    )


def _accuracy(times: tuple[InputTime, ...]) -> Accuracy:
    return Work([(1.0, RandomSum(time)) for time in times]).accuracy(singular_parts_removed=False)
