"""Columns of values in order of time, which keep only their recent rows."""

import numpy as np

from estimator.arrays import Bools, Floats


class Series:
    """A table of recent rows, whose first column is the time."""

    def __init__(self, columns: int) -> None:
        self.columns: Floats = np.empty((columns, 0))

    def __len__(self) -> int:
        return int(self.columns.shape[1])

    def extend(self, *columns: Floats | Bools) -> None:
        joined = np.hstack([self.columns, np.array(columns, float)])
        self.columns = joined[:, np.argsort(joined[0], kind="stable")]

    def keep(self, since: float, most: int) -> None:
        self.columns = self.since(since)[:, -most:]

    def since(self, time: float, at_least: int = 0) -> Floats:
        """The columns of the rows from this time on, or of the last rows if those are too few."""
        start = int(np.searchsorted(self.columns[0], time))
        return self.columns[:, max(min(start, len(self) - at_least), 0) :]
