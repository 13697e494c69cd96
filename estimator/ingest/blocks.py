"""Tables of samples that never change, and that take less memory than their plain form.

Most links keep their rates from one sample to the next, and many figures are absent or zero. So a
column that does not change within any link's samples is stored once for each link.
"""

from dataclasses import dataclass

import numpy as np

from estimator.arrays import Bools, Floats, Ints

# Blocks are joined into one while they have fewer samples than this in all, which is quicker for a
# few links. They are also joined when there are many, as in a window of many intervals.
_FEW_SAMPLES, _MOST_BLOCKS = 4096, 32


@dataclass(frozen=True)
class Block:
    """A table with a row for each sample. The samples of one link form a run."""

    varies: Bools
    # The columns that vary, by sample, and all columns, by run.
    by_sample: Floats
    by_run: Floats
    runs: Ints

    def __len__(self) -> int:
        return len(self.by_sample)

    def take(self, samples: Ints) -> Floats:
        """These rows of the table."""
        if not len(self.runs):
            return self.by_sample.take(samples, axis=0)
        table = self.by_run.take(self.runs.take(samples), axis=0)
        table[:, self.varies] = self.by_sample.take(samples, axis=0)
        return table


def as_block(table: Floats, links: Ints) -> Block:
    """`table` is in single precision, and is sorted by the samples' `links`."""
    if len(table) < _FEW_SAMPLES:
        return Block(np.ones(table.shape[1], bool), table, table[:0], np.empty(0, np.int16))
    first, bits = np.diff(links, prepend=-1) != 0, table.view(np.int32)
    # Comparing the bits makes NaN equal to itself.
    varies = np.asarray((bits[1:] != bits[:-1])[~first[1:]].any(axis=0))
    runs = (first.cumsum() - 1).astype(np.int16)
    return Block(varies, np.ascontiguousarray(table[:, varies]), table[first], runs)


def gathered(places: Ints, blocks: tuple[Block, ...]) -> Floats:
    """The rows at `places`, which count through the blocks. A negative place gives NaN."""
    table, start = np.full((len(places), len(blocks[0].varies)), np.nan, dtype=np.float32), 0
    for block in blocks:
        inside = np.flatnonzero((places >= start) & (places < start + len(block)))
        table[inside] = block.take(places[inside] - start)
        start += len(block)
    return table


def compacted(
    places: Ints, links: Ints, blocks: tuple[Block, ...]
) -> tuple[Ints, tuple[Block, ...]]:
    """Drop the blocks that have expired, and join the rest if that saves time or half the space."""
    ends = np.cumsum([len(block) for block in blocks])
    expired = int(ends[:-1].searchsorted(places.min(initial=ends[-1]), "right"))
    if expired:
        places, blocks = places - int(ends[expired - 1]), blocks[expired:]
    stored = sum(map(len, blocks))
    if stored < _FEW_SAMPLES or len(blocks) > _MOST_BLOCKS or stored > 2 * len(places):
        return np.arange(len(places), dtype=np.int32), (as_block(gathered(places, blocks), links),)
    return places, blocks
