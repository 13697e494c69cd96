import gzip
import json

import pytest

from tests.released import corrections
from tests.released.comparison import RELEASES, STORED, comparable, complaints, differences
from tests.support.daemon import linkdelay


def estimates(release, file_name):
    """A release's output for a recording, or today's if there is no release."""
    if release:
        text = gzip.decompress((STORED / release / "estimates" / file_name).read_bytes())
    else:
        result = linkdelay("replay", STORED / "recordings" / file_name, "--format", "jsonl")
        assert result.returncode == 0, result.stderr
        text = result.stdout
    return [comparable(json.loads(line)) for line in text.splitlines()]


def identities(estimates):
    return [(each["ts"], each["node"], each["link"]) for each in estimates]


@pytest.mark.parametrize(
    ("release", "successor"), list(zip(RELEASES, [*RELEASES[1:], None], strict=True))
)
def test_replay_gives_the_released_estimates(release, successor):
    """Comparing each release with the next keeps an old correction from excusing a new change."""
    found = []
    for file in sorted((STORED / release / "estimates").iterdir()):
        before, after = estimates(release, file.name), estimates(successor, file.name)
        assert before
        assert identities(after) == identities(before)
        for old, new in zip(before, after, strict=True):
            place = f"{file.stem}/{old['node']}/{old['link']}"
            found += differences(old, new, place, f" (at {old['ts']:.0f})")
    wrong = complaints(found, corrections.REPLAY[release])
    assert not wrong, "\n".join(wrong)
