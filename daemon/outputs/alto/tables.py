"""A table of costs between PIDs or endpoints. Its size is limited."""

import asyncio
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from daemon.common.workers import Worker
from daemon.outputs.alto.costs import MAX_COSTS, constrained, cost_parts, max_pairs, ranks
from daemon.outputs.alto.messages import Costs, CostType
from daemon.outputs.alto.requests import AltoError
from estimator import Floats, Snapshot


@dataclass
class Table:
    """`sources` and `targets` map PIDs or endpoints to nodes. An error names `field`."""

    kind: CostType
    constraints: Sequence[str]
    sources: Mapping[str, str]
    targets: Mapping[str, str]
    field: str

    def __post_init__(self) -> None:
        self._from = list(dict.fromkeys(self.sources.values()))
        self._to = list(dict.fromkeys(self.targets.values()))
        self.pairs = len(self._from) * len(self._to)
        for asked, most in (
            (self.pairs, max_pairs(self.kind)),
            (len(self.sources) * len(self.targets), MAX_COSTS),
        ):
            if asked > most:
                what = f"{self.kind.cost_mode} {self.kind.cost_metric}"
                cause = f"{asked} pairs are too many: filter {what} to at most {most} at a time"
                raise AltoError("E_INVALID_FIELD_VALUE", cause, field=self.field)

    async def compute(self, snapshot: Snapshot, worker: Worker, seconds: float) -> Iterator[Costs]:
        """Compute all rows, or raise TimeoutError. The iterator gives one source at a time."""
        async with asyncio.timeout(seconds):
            parts = await worker.run(cost_parts, snapshot, self.kind.cost_metric, self._to)
            rows = [
                np.concatenate([await worker.run(part, source) for part in parts])
                for source in self._from
            ]
        return self._named(ranks(rows) if self.kind.cost_mode == "ordinal" else rows)

    def _named(self, rows: Sequence[Floats]) -> Iterator[Costs]:
        row_of = dict(zip(self._from, rows, strict=True))
        column_of = {node: column for column, node in enumerate(self._to)}
        columns = np.array([column_of[node] for node in self.targets.values()], dtype=int)
        for source, node in self.sources.items():
            row = constrained(row_of[node], self.constraints)[columns]
            known = np.isfinite(row)
            values = row[known].astype(int if self.kind.cost_mode == "ordinal" else float)
            names = compress(self.targets, known.tolist())
            yield {source: dict(zip(names, values.tolist(), strict=True))}
