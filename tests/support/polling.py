"""Waits for conditions, and repeats a timed measurement if the machine stalled during it."""

import asyncio
import os
import threading
import time
import warnings
from contextlib import suppress

# Twice the burst that the tests give their shapers. A shorter stall costs a shaper little.
STALL_SECONDS = 0.04
_WATCH_SECONDS = 0.005


def wait_for(condition, what="the condition", *, seconds=40.0):
    """The first true value that `condition()` gives."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        time.sleep(0.03)
    return value


def despite_stalls(check, *, attempts=3):
    """Run `check`, and run it again only if it failed while the machine was seen to stall.

    Each call of `check` must make a new measurement.
    """
    for _ in range(attempts - 1):
        with _StallWatch() as watch:
            try:
                return check()
            except AssertionError:
                if watch.longest() < STALL_SECONDS:
                    raise
        warnings.warn(f"measuring again after a stall of {watch.longest():.3f} s", stacklevel=2)
    return check()


class _StallWatch:
    """A thread that sleeps in short steps, and notes how late it wakes."""

    def __enter__(self):
        self._latest, self._stopped = 0.0, threading.Event()
        self._due = time.monotonic() + _WATCH_SECONDS
        self._thread = threading.Thread(target=self._watch)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stopped.set()
        self._thread.join()

    def longest(self):
        return max(self._latest, time.monotonic() - self._due)

    def _watch(self):
        # With real-time priority, other processes cannot delay it, as they cannot delay a shaper.
        with suppress(PermissionError):
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
        while not self._stopped.wait(_WATCH_SECONDS):
            self._latest = self.longest()
            self._due = time.monotonic() + _WATCH_SECONDS


async def eventually(condition, what="the condition", *, seconds=40.0):
    """`wait_for`, while the event loop goes on."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        await asyncio.sleep(0.01)
    return value
