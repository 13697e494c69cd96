"""A customer's wait and response, from the transform of its wait."""

from queueing.continuous.singular_parts import ripple_bandwidth
from queueing.continuous.sums import RandomSum, add
from queueing.continuous.work import Work
from queueing.inversion.fourier import Accuracy
from queueing.inversion.inverted import InvertedTime, Transformed
from queueing.inversion.parts import share_of
from queueing.times import InputTime


def inverted_wait(wait: Transformed, *times: InputTime) -> InvertedTime:
    """The wait. `times` are those that it is made of, which set the accuracy that is possible."""
    return InvertedTime(wait, _accuracy(times), bandwidth=ripple_bandwidth(times[0]))


def inverted_response(wait: Transformed, service: InputTime, *others: InputTime) -> InvertedTime:
    """The wait plus an independent service.

    The response of those who do not wait has the service time's atoms, so it is not inverted.
    """
    at_once, least = 1 - wait.positive, service.support()[0]
    return InvertedTime(
        add(wait, RandomSum(service).transformed()),
        _accuracy((service, *others)),
        parts=lambda: [] if service.cdf(0) else [share_of(service, at_once)],
        reach=service.support()[1] * 8,
        bandwidth=ripple_bandwidth(service),
        start=(least, at_once * float(service.cdf(least))) if least else None,
    )


def _accuracy(times: tuple[InputTime, ...]) -> Accuracy:
    return Work([(1.0, RandomSum(time)) for time in times]).accuracy(singular_parts_removed=False)
