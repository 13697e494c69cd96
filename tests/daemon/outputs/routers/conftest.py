import pytest

from tests.support.netns import lab

__all__ = ["lab"]


@pytest.fixture(autouse=True)
def state_directory(tmp_path, monkeypatch):
    """An FRR's costs are saved here, and not in the user's home."""
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path / "state"))
    return tmp_path / "state"
