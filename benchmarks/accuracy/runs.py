"""A run: one link's reports, and the truth to judge them by."""

import gzip
import json
from dataclasses import dataclass, field
from pathlib import Path

import msgspec
import numpy as np

from estimator import Report

STATISTICS = ("mean", "p50", "p90", "p99", "p999")
WINDOW_SECONDS = 60


@dataclass
class Run:
    """`windows` has the delays' `STATISTICS` by the end of each window, `overall` of all."""

    name: str
    reports: list[Report]
    windows: dict[float, np.ndarray]
    overall: np.ndarray | None = None
    loss: float | None = None
    # The backlog in packets at even steps through the run, far more often than it is reported.
    backlog: np.ndarray | None = field(default=None)


def statistics(values: np.ndarray) -> np.ndarray:
    return np.array([values.mean(), *np.quantile(values, [0.5, 0.9, 0.99, 0.999])])


def by_window(
    times: np.ndarray, delays: np.ndarray, start: float, end: float
) -> dict[float, np.ndarray]:
    ends = np.arange(start + WINDOW_SECONDS, end + 1, WINDOW_SECONDS).tolist()
    return {t: statistics(delays[(t - WINDOW_SECONDS < times) & (times <= t)]) for t in ends}


def save(run: Run, folder: Path, bucket_seconds: float) -> None:
    """The run's delays are as measured, without the time that a token bucket saves."""

    def named(values: np.ndarray) -> dict[str, float]:
        return dict(zip(STATISTICS, values.tolist(), strict=True))

    truth = {
        "bucket_seconds": bucket_seconds,
        "windows": [{"ts": ts, **named(values)} for ts, values in run.windows.items()],
        "overall": None if run.overall is None else named(run.overall),
        "loss": run.loss,
    }
    lines = msgspec.json.Encoder().encode_lines(run.reports)
    (folder / f"{run.name}.jsonl.gz").write_bytes(gzip.compress(lines))
    (folder / f"{run.name}.truth.json").write_text(json.dumps(truth, indent=1))


def load(recording: Path) -> Run:
    name = recording.name.removesuffix(".jsonl.gz")
    truth = json.loads(recording.with_name(f"{name}.truth.json").read_text())

    def on_ordinary_line(values: dict[str, float]) -> np.ndarray:
        return np.array([values[each] for each in STATISTICS]) + truth["bucket_seconds"]

    return Run(
        name=name,
        reports=msgspec.json.Decoder(Report).decode_lines(gzip.decompress(recording.read_bytes())),
        windows={each["ts"]: on_ordinary_line(each) for each in truth["windows"]},
        overall=on_ordinary_line(truth["overall"]) if truth.get("overall") else None,
        loss=truth.get("loss"),
    )
