"""An iterator of entries that lets the timeline look at the coming ones without taking them.

The writer of a pipe may wait for our output before it writes more. So a pipe is read in a thread,
and a look ahead gives up after half a second.
"""

import queue
import threading
import time
from collections import deque
from collections.abc import Iterator

from daemon.recordings.entries import Entry

_WAIT_SECONDS = 0.5
# A pipe that gives nothing for this long has paused. One that never does is taken to, this often.
_PAUSE_SECONDS, _LONGEST_RUN_SECONDS = 0.001, 0.2
_MOST_HELD = 20_000
# The thread is up to two such runs ahead. Waking it for every entry would double the cost.
_ENTRIES_PER_RUN = 200


class Lookahead:
    def __init__(self, entries: Iterator[Entry], *, may_block: bool) -> None:
        # Whether the last look ahead ran out of time.
        self.idle = False
        self._entries = entries
        self._held: deque[Entry] = deque()
        self.ended = False
        self._queue: queue.SimpleQueue[Entry | Exception | None] | None = None
        self._free_runs, self._fetched = threading.Semaphore(2), 0
        if may_block:
            self._queue = queue.SimpleQueue()
            threading.Thread(target=self._read_in_thread, args=(self._queue,), daemon=True).start()

    def __iter__(self) -> Iterator[Entry | None]:
        """The entries, with None before each wait for a pipe, and often while it trickles."""
        held = self._held
        if self._queue is None:
            for entry in self._entries:
                yield entry
                while held:
                    yield held.popleft()
            self.ended = True
        pause_at = time.monotonic() + _LONGEST_RUN_SECONDS
        while held or not self.ended:
            if not (held or self._fetch(_PAUSE_SECONDS)) or time.monotonic() > pause_at:
                yield None
                pause_at = time.monotonic() + _LONGEST_RUN_SECONDS
            if held or self._fetch(None):
                yield held.popleft()

    def look_ahead(self) -> Iterator[Entry]:
        """The next entries, which stay to be taken. It gives up on a pipe that is quiet."""
        self.idle = False
        yield from self._held
        deadline = time.monotonic() + _WAIT_SECONDS
        # Past the deadline, only a writer who is well ahead of us is still waited for.
        while len(self._held) < _MOST_HELD and self._fetch(max(deadline - time.monotonic(), 0.01)):
            yield self._held[-1]
        self.idle = not self.ended and len(self._held) < _MOST_HELD

    def _fetch(self, timeout: float | None) -> bool:
        if self.ended:
            return False
        try:
            item = self._queue.get(timeout=timeout) if self._queue else next(self._entries, None)
        except queue.Empty:
            return False
        if isinstance(item, Exception):
            raise item
        if item is None:
            self.ended = True
            return False
        self._held.append(item)
        self._fetched += 1
        if not self._fetched % _ENTRIES_PER_RUN:
            self._free_runs.release()
        return True

    def _read_in_thread(self, into: queue.SimpleQueue[Entry | Exception | None]) -> None:
        try:
            for count, entry in enumerate(self._entries):
                if not count % _ENTRIES_PER_RUN:
                    self._free_runs.acquire()
                into.put(entry)
            into.put(None)
        except Exception as error:
            into.put(error)
