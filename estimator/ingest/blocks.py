"""Tables of samples that never change, and that take less memory than their plain form.

Most links keep their rates from one sample to the next, and many figures are absent or zero. So a
figure that does not change within any link's samples is stored once for each link.
"""

from dataclasses import dataclass

import numpy as np

from estimator.arrays import Bools, Floats, Ints

# A table of fewer samples than this is kept as it is.
_FEW_SAMPLES = 4096


@dataclass(frozen=True, eq=False)
class Block:
    """Samples by the row of their link and then by age, each with its time and its figures."""

    rows: Ints
    when: Floats
    oldest: float
    # The figures are tables in single precision, with a row for each figure. Those that vary have a
    # column for each sample, and any others one for each link.
    by_sample: Floats
    varies: Bools | None = None
    by_row: Floats | None = None

    def __len__(self) -> int:
        return len(self.when)

    def take(self, samples: Ints) -> Floats:
        """The figures of these samples."""
        if self.varies is None or self.by_row is None:
            return self.by_sample.take(samples, axis=1)
        table = np.empty((len(self.varies), len(samples)), np.float32)
        table[~self.varies] = self.by_row.take(self.rows.take(samples), axis=1)
        table[self.varies] = self.by_sample.take(samples, axis=1)
        return table


def as_block(rows: Ints, when: Floats, table: Floats) -> Block:
    """There must be at least one sample."""
    times = rows.astype(np.int16), when.copy(), float(when.min())
    if len(rows) < _FEW_SAMPLES:
        return Block(*times, table)
    first, bits = np.diff(rows, prepend=-1) != 0, table.view(np.int32)
    # Comparing the bits makes NaN equal to itself.
    varies = np.asarray(((bits[:, 1:] != bits[:, :-1]) & ~first[1:]).any(axis=1))
    by_row = np.empty((len(table), rows[-1] + 1), np.float32)
    by_row[:, rows[first]] = table[:, first]
    return Block(*times, table[varies], varies, by_row[~varies])
