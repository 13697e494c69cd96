import pytest

from tests.daemon.outputs.linux.box import Box
from tests.support.netns import lab  # noqa: F401


@pytest.fixture
def box(lab):  # noqa: F811
    made = Box(lab)
    yield made
    made.stop()
