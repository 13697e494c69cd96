"""Array types and the few operations that treat NaN as "unknown"."""

import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Table = TypeVar("Table")
Scalar = TypeVar("Scalar", bound=np.generic)

_NO_ROW, _NONE = np.array([-1]), np.array(None)


def ratio(top: ArrayLike, bottom: ArrayLike) -> Floats:
    """The quotient top / bottom, which is unknown where the bottom is not positive."""
    return np.asarray(np.divide(top, np.where(np.greater(bottom, 0), bottom, np.nan)))


def fill_unknown(values: Floats, fallback: ArrayLike) -> Floats:
    """The values, with `fallback` in place of each NaN."""
    return np.where(np.isnan(values), fallback, values)


def or_zero(values: Floats) -> Floats:
    """The values, with 0 in place of each NaN."""
    return np.where(np.isnan(values), 0, values)


def zero_if_unknown(values: Floats) -> Floats:
    """A faster `or_zero` that keeps the type, for values that are never negative."""
    return np.asarray(np.fmax(values, values.dtype.type(0)))


def total(values: Floats | Bools) -> Floats:
    """The sum over the last axis, in single precision."""
    return np.asarray(np.einsum("...i->...", values.astype(np.float32, copy=False)), dtype=float)


def sum_by(rows: Ints, values: Floats | Bools, size: int) -> Floats:
    """Sums per row of values that are unknown or not negative; a second axis is kept."""
    known = np.fmax(values.T, 0.0, order="C")
    if values.ndim == 1:
        return np.bincount(rows, known, size).astype(float, copy=False)
    return np.array([np.bincount(rows, column, size) for column in known], dtype=float).T


def ratio_by(rows: Ints, top: Floats, bottom: Floats, size: int) -> Floats:
    """The ratio of two sums per row, over the entries where both are known."""
    return ratio(sum_by(rows, top + 0 * bottom, size), sum_by(rows, bottom + 0 * top, size))


def mean_by(rows: Ints, values: Floats, size: int) -> Floats:
    """The mean per row of the values that are known."""
    return ratio(sum_by(rows, values, size), sum_by(rows, ~np.isnan(values), size))


def last_of_each(rows: Ints) -> Ints:
    """Where each run of equal, non-negative values ends."""
    return np.asarray(rows != np.concatenate([rows[1:], _NO_ROW])).nonzero()[0]


def first_of_each(last: Ints) -> Ints:
    """Where each run begins, from where each ends."""
    return np.asarray(np.concatenate([_NO_ROW, last])[:-1] + 1)


def pick(values: NDArray[Scalar], index: Ints) -> NDArray[Scalar]:
    """`values[index]` in column-major order, in which work across a few lines is far quicker."""
    return values.T.take(index, axis=-1).T


def nullable(values: Floats) -> list[Any]:
    """Nested lists of plain floats, with None for what is unknown."""
    known = np.isfinite(values)
    result: list[Any] = (values if known.all() else np.where(known, values, _NONE)).tolist()
    return result


def map_arrays(change: Callable[..., Any], *tables: Table) -> Table:
    """A table of what `change` makes of each array of these.

    A table is a dataclass of arrays, or of more tables, whose arrays all have the same rows.
    """
    fields = zip(*(vars(table).values() for table in tables), strict=True)
    return type(tables[0])(
        *(
            change(*parts) if isinstance(parts[0], np.ndarray) else map_arrays(change, *parts)
            for parts in fields
        )
    )


def take_rows(table: Table, index: Any) -> Table:
    """Index every array of a table."""
    return map_arrays(operator.itemgetter(index), table)


def join_rows(tables: Sequence[Table], axis: int = 0) -> Table:
    """One table with the rows of all these."""
    if len(tables) == 1:
        return tables[0]
    return map_arrays(lambda *parts: np.concatenate(parts, axis), *tables)


def with_rows(table: Table, index: Any, rows: Table | None = None) -> Table:
    """A copy with `rows` in the places of `index`. Without `rows`, these become NaN, 0 or False."""

    def changed(old: NDArray[Any], new: NDArray[Any] | None = None) -> NDArray[Any]:
        result = old.copy()
        result[index] = new if new is not None else np.nan if old.dtype.kind == "f" else 0
        return result

    return map_arrays(changed, table) if rows is None else map_arrays(changed, table, rows)
