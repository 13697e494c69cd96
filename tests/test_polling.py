"""A timed measurement may be repeated only after a stall that was seen."""

import ctypes

import pytest

from tests.support import polling


def failing(calls, stall_microseconds):
    def check():
        calls.append(None)
        # PyDLL keeps the interpreter's lock, so no other thread runs meanwhile.
        ctypes.PyDLL(None).usleep(stall_microseconds)
        raise AssertionError

    return check


def test_a_failure_without_a_stall_is_final(monkeypatch):
    monkeypatch.setattr(polling, "STALL_SECONDS", 60)
    with pytest.raises(AssertionError):
        polling.despite_stalls(failing(calls := [], 0))
    assert len(calls) == 1


def test_a_failure_during_a_stall_is_measured_again_but_not_for_ever():
    with pytest.raises(AssertionError), pytest.warns(UserWarning, match="after a stall"):
        polling.despite_stalls(failing(calls := [], 100_000))
    assert len(calls) == 3
