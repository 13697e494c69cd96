import numpy as np
import pytest

from estimator.ingest import window
from estimator.ingest.window import Samples, as_block, empty_facts, empty_history

ROWS, WIDTH = 5, 2


@pytest.mark.parametrize("seed", range(5))
def test_a_history_holds_what_plain_lists_would_and_never_changes(seed, monkeypatch):
    monkeypatch.setattr(window, "_FEW_SAMPLES", 10)
    rng, history, facts = np.random.default_rng(seed), empty_history(ROWS), empty_facts(ROWS, WIDTH)
    lists, past = [[] for _ in range(ROWS)], []
    windows, most = rng.choice([0.5, 3, 60], ROWS), rng.choice([4, 1000])
    for now in range(1, 80):
        rows = np.repeat(np.arange(ROWS), rng.choice([0, 1, 6], ROWS))
        when = now - 1 + np.arange(1, len(rows) + 1) / (len(rows) + 1)
        values, restarted = (
            rng.integers(1000, size=len(rows)).astype(float),
            rng.random(ROWS) < 0.02,
        )
        new = Samples(when, rows + 0.5, *[values] * 5, *[np.column_stack([values, -values])] * 4)
        history = history.advanced(as_block(rows, new, None), now - windows, restarted, most)
        for row in range(ROWS):
            added = zip(when[rows == row], values[rows == row], strict=True)
            together = [*([] if restarted[row] else lists[row]), *added]
            lists[row] = [each for each in together if each[0] > now - windows[row]][-most:]
        past.append((history, list(lists)))
    for history, lists in past:
        assert history.counts(np.arange(ROWS)).tolist() == [len(each) for each in lists]
        for group in history.groups(np.arange(ROWS)):
            samples = history.window(group, facts).samples
            assert (np.nanmax(samples.counted_seconds, axis=1) == group + 0.5).all()
            for row, when, values in zip(group, samples.when, samples.sent_bytes, strict=True):
                known = ~np.isnan(when)
                assert list(zip(when[known], -values[known, 1], strict=True)) == lists[row]
                assert np.isnan(values[~known]).all()
