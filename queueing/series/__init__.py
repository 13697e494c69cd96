"""The delay over several hops in series: the sum of independent times."""

from queueing.series.distributions import in_series

__all__ = ["in_series"]
