import pytest

from daemon.outputs.routers.frr import Frr
from tests.support.netns import lab

__all__ = ["lab"]


@pytest.fixture(autouse=True)
def state_directory(tmp_path, monkeypatch):
    """An FRR's costs are saved here, and not in the user's home."""
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path / "state"))
    return tmp_path / "state"


@pytest.fixture
def no_spacing(monkeypatch):
    """For an FRR whose LSAs no neighbour reads."""
    monkeypatch.setattr(Frr, "spacing_seconds", 0.01)
