import functools
import os
import tempfile

import pytest
from hypothesis import HealthCheck, settings

# Several test processes share few cores, where BLAS threads only get in each other's way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The journals and saved costs of the daemons that tests start stay out of the home folder.
_STATE = tempfile.TemporaryDirectory(prefix="linkdelay-state-")
os.environ["XDG_STATE_HOME"] = _STATE.name

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("LINKDELAY_TEST_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"skipped, which this run forbids: {report.longrepr}"
    return report


@pytest.fixture
def failures_allowed():
    """A test that makes a link's figures fail on purpose asks for this."""


@pytest.fixture(autouse=True)
def _no_link_may_fail(request, monkeypatch):
    """The engine contains a failure, so without this the warning `estimate_failed` hides bugs."""
    from estimator import Snapshot

    failures, make = [], Snapshot.__init__

    def watched(snapshot, **arguments):
        make(snapshot, **arguments)
        failures.extend(each.traceback for each in snapshot.failures if each.traceback)

    monkeypatch.setattr(Snapshot, "__init__", functools.wraps(make)(watched))
    yield
    assert "failures_allowed" in request.fixturenames or not failures, failures[0]
