"""The errors that the solvers raise instead of returning a wrong number."""


class UnstableQueueError(ValueError):
    """Work arrives at least as fast as it is served, so the queue has no steady state.

    Examples
    --------
    >>> from queueing import MG1, Deterministic
    >>> MG1(arrival_rate=1.2, service=Deterministic(1))
    Traceback (most recent call last):
    queueing.errors.UnstableQueueError: the load is 1.2: a steady state needs a load below 1
    """


class ConvergenceError(ArithmeticError):
    """A numerical method could not show that it reached its accuracy.

    The input is valid, but the answer is unknown. The message says what was too hard.

    Examples
    --------
    >>> from queueing import ConvergenceError, invert_laplace
    >>> try:
    ...     invert_laplace(lambda s: 1 / (s - 5), 10)  # a pole right of the abscissa
    ... except ConvergenceError:
    ...     print("unknown")
    unknown
    """
