"""The delay over several hops in series: the sum of independent times."""

from queueing.series.distributions import in_series
from queueing.series.quantiles import quantiles_in_series

__all__ = ["in_series", "quantiles_in_series"]
