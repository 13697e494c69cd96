import gzip
import json

import pytest

from tests.released import corrections
from tests.released.comparison import STORED, differences
from tests.support.daemon import linkdelay


def identities(estimates):
    return [(each["ts"], each["node"], each["link"]) for each in estimates]


@pytest.mark.parametrize(
    "name", ["example.jsonl", "simulated.jsonl", "version-1.csv", "version-1.jsonl"]
)
def test_replay_gives_the_released_estimates(name):
    stored = gzip.decompress((STORED / "estimates" / f"{name}.gz").read_bytes())
    result = linkdelay("replay", STORED / "recordings" / f"{name}.gz", "--format", "jsonl")
    assert result.returncode == 0, result.stderr
    released = [json.loads(line) for line in stored.splitlines()]
    today = [json.loads(line) for line in result.stdout.splitlines()]
    assert released
    assert identities(today) == identities(released)
    found = [
        f"{difference} (at {old['ts']:.0f})"
        for old, new in zip(released, today, strict=True)
        for difference in differences(
            old, new, f"{name}/{old['node']}/{old['link']}", corrections.REPLAY
        )
    ]
    assert not found, "\n".join(found)
