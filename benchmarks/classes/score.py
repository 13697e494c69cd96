"""Scores the delays of classes against every packet's kernel timestamps, in the lab's recordings.

    python -m benchmarks.classes.score FOLDER [NAME ...]

Each 60 s window gives a row for each class that carried packets, and one for the whole link. A
class meets its target if its mean is within 10% and its p99 within 20%, or either is within one
full packet's time. The link meets it if both are within 10%.
"""

import argparse
import gzip
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from estimator import Engine, LinkEstimate, Percentiles, Report, decode_reports

WINDOW_SECONDS, INTERVAL_SECONDS = 60, 5
LINK = "(link)"


class Score(NamedTuple):
    """One class in one window. The pairs are the mean and the p99, in seconds."""

    name: str
    true: tuple[float, float]
    estimated: tuple[float, float]
    packet_seconds: float

    @property
    def errors(self) -> np.ndarray:
        """As shares of the true values."""
        return np.abs(np.divide(self.estimated, np.maximum(self.true, 1e-9)) - 1)

    @property
    def met(self) -> tuple[bool, ...]:
        errors = np.abs(np.subtract(self.estimated, self.true))
        if self.name == LINK:
            return tuple(errors <= 0.1 * np.array(self.true))
        return tuple(errors <= np.maximum(np.multiply(self.true, (0.1, 0.2)), self.packet_seconds))


def replay(recording: Path) -> dict[float, LinkEstimate]:
    """The estimates of a recording's one link, by the end of their interval."""
    engine, estimates, due = Engine(), {}, None
    for report in decode_reports(gzip.decompress(recording.read_bytes())):
        assert isinstance(report, Report), report
        assert report.ts is not None
        due = due or report.ts // INTERVAL_SECONDS * INTERVAL_SECONDS + INTERVAL_SECONDS
        while report.ts > due:
            (estimates[due],) = engine.tick(due).links
            due += INTERVAL_SECONDS
        engine.observe(report, checked=True)
    return estimates


def score(recording: Path) -> Iterator[Score]:
    """The scores of every window of `NAME.jsonl.gz`, against `NAME.truth.npz` beside it."""
    with np.load(str(recording).removesuffix(".jsonl.gz") + ".truth.npz") as file:
        truth = dict(file)
    estimates = replay(recording)
    for end in range(int(truth["start"]) + WINDOW_SECONDS, int(truth["end"]) + 1, WINDOW_SECONDS):
        age = end - truth["arrived"]
        carried = (age >= 0) & (age < WINDOW_SECONDS) & ~np.isnan(truth["delay"])
        # The voice flow is a sparse flow where it shares its queue with the others.
        shared = np.isin(truth["queue"], truth["queue"][~truth["voice"]])
        estimate = estimates[end]
        groups: list[tuple[str, np.ndarray, Percentiles]] = [
            (
                each.name,
                truth["voice"] & shared if each.name == "sparse" else truth["queue"] == each.name,
                each.packet_delay_seconds,
            )
            for each in estimate.classes
        ]
        for name, members, figures in [*groups, (LINK, carried, estimate.packet_delay_seconds)]:
            delays = np.repeat(truth["delay"], truth["segments"] * (carried & members))
            if len(delays):
                true = float(delays.mean()), float(np.quantile(delays, 0.99))
                estimated = figures.mean or np.nan, figures.p99 or np.nan
                yield Score(name, true, estimated, float(truth["packet_seconds"]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="the lab's recordings")
    parser.add_argument("names", nargs="*", help="the scenarios to score; the default is all")
    arguments = parser.parse_args()
    scores = []
    print(f"{'scenario':22} {'class':12} {'mean: true, estimated (ms)':>28} {'p99':>24}")
    for recording in sorted(arguments.folder.glob("*.jsonl.gz")):
        scenario = recording.name.removesuffix(".jsonl.gz")
        if arguments.names and scenario not in arguments.names:
            continue
        for each in score(recording):
            scores.append(each)
            cells = (
                f"{1e3 * true:10.1f} {1e3 * estimated:7.1f} {'' if met else 'missed':>6}"
                for true, estimated, met in zip(each.true, each.estimated, each.met, strict=True)
            )
            print(f"{scenario:22} {each.name:12}   ", *cells)
    for title, is_link in (("classes", False), ("links", True)):
        chosen = [each for each in scores if (each.name == LINK) == is_link]
        means, p99 = np.reshape([each.met for each in chosen], (-1, 2)).sum(axis=0)
        print(f"{title}: of {len(chosen)} windows, {means} means and {p99} p99 meet their target")
        # Below one packet's time, a relative error says little. An unknown figure has none.
        if errors := [each.errors for each in chosen if each.true[0] > each.packet_seconds]:
            (mean, tail), (worst_mean, worst_tail) = np.nanmedian(errors, 0), np.nanmax(errors, 0)
            print(
                f"  in the {len(errors)} above one packet's time, the median and the largest error"
                f" are {mean:.1%} and {worst_mean:.1%} in the mean,"
                f" and {tail:.1%} and {worst_tail:.1%} in the p99"
            )


if __name__ == "__main__":
    main()
