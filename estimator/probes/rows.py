"""The two shapes in which the probes of all targets are held, with a row for each target."""

import numpy as np

from estimator.arrays import Bools, Floats, Ints


class Groups:
    """Says which row each element of a flat array belongs to. The elements are sorted by row."""

    def __init__(self, row: Ints, rows: int) -> None:
        self.row, self.count = row, np.bincount(row, minlength=rows)
        self.end = self.count.cumsum()
        self._filled = self.count.nonzero()[0]
        self._starts = (self.end - self.count)[self._filled]

    def where(self, chosen: Bools) -> "Groups":
        return self if chosen.all() else Groups(self.row[chosen], len(self.count))

    def reduce(self, how: np.ufunc, values: Floats, empty: float = np.nan) -> Floats:
        """Reduce each row's elements, which lie along the last axis."""
        if len(self._filled) == len(self.count):
            return how.reduceat(values, self._starts, axis=-1)
        result = np.full((*values.shape[:-1], len(self.count)), empty, float)
        result[..., self._filled] = how.reduceat(values, self._starts, axis=-1)
        return result

    def latest_sums(self, earlier: Floats, least: int, *columns: Floats | Bools) -> Floats:
        """Each row's count, and its sum of each column. `earlier` is the last result.

        A row with fewer than `least` elements makes up the rest with a share of its earlier sums.
        """
        sums = self.reduce(np.add, np.array([np.ones(len(self.row)), *columns]), 0).T
        share = np.maximum(least - sums[:, :1], 0) / np.maximum(earlier[:, :1], 1)
        return sums + np.where(sums[:, :1], np.minimum(share, 1), 1) * earlier


class Ring:
    """The last values of a few fields in each row. A place that has never been filled is NaN."""

    def __init__(self, fields: int, size: int, dtype: type = np.float32, credit: int = 0) -> None:
        self.table: Floats = start(np.nan, fields, size).astype(dtype)
        self.written: Ints = np.zeros(1, int)
        # How many elements `sample` may take besides those that it is asked for.
        self.credit = start(credit)

    def add(self, groups: Groups, *fields: Floats) -> None:
        """Keep all these elements, or the last ones if they are too many."""
        row, size = groups.row, self.table.shape[2]
        self.written += groups.count
        back = groups.end[row] - np.arange(len(row))
        kept = back <= size
        place = (self.written[row] - back) % size
        self.table[row[kept], :, place[kept]] = np.array(fields).T[kept]

    def sample(self, groups: Groups, wanted: Floats, *fields: Floats) -> None:
        """Keep `wanted` of each row's elements, evenly spaced and ending with the newest.

        The ring thus covers the same time at any rate of probing.
        """
        size, credit = self.table.shape[2], self.credit + wanted
        taken = np.minimum(np.minimum(credit, size).astype(int), groups.count)
        self.credit = np.where(self.written + taken, np.minimum(credit - taken, 1), self.credit)
        self.written += taken
        row = np.arange(len(taken)).repeat(taken)
        back = taken.cumsum()[row] - np.arange(len(row))
        chosen = groups.end[row] - 1 - (back - 1) * groups.count[row] // taken[row]
        self.table[row, :, (self.written[row] - back) % size] = np.array(fields).T[chosen]

    def newest_first(self, rows: Ints) -> Floats:
        """A table for each field, with these rows."""
        size = self.table.shape[2]
        places = (self.written[rows, None] - np.arange(1, size + 1)) % size
        return self.table[rows[:, None], :, places].transpose(2, 0, 1)


def start(value: float, *shape: int) -> Floats:
    """What is kept of a target starts as one row, which `renumber` copies for each new target."""
    return np.full((1, *shape), value, float)


def renumber(kept: object, new: object, earlier_rows: list[int]) -> None:
    """Put the rows of all arrays inside `kept` in this order, where -1 is the row of `new`."""
    for name, value in vars(kept).items():
        if isinstance(value, np.ndarray):
            setattr(kept, name, np.concatenate([value, getattr(new, name)])[earlier_rows])
        else:
            renumber(value, getattr(new, name), earlier_rows)


def quantiles(table: Floats, *levels: float) -> Floats:
    """For each level, that quantile of the known values along the last axis."""
    ordered = np.sort(table.reshape(-1, table.shape[-1]))
    places = np.multiply.outer(levels, (~np.isnan(ordered)).sum(axis=1)).astype(int)
    return np.reshape(ordered[np.arange(len(ordered)), places], (-1, *table.shape[:-1]))


def means(table: Floats) -> Floats:
    """The mean of the known values along the last axis."""
    known = ~np.isnan(table)
    return np.asarray(np.where(known, table, 0).sum(axis=-1) / known.sum(axis=-1))
