"""Keeps a router's raised costs in a file, so that a restarted daemon can go on from them.

The file holds the links' costs in seconds and not their OSPF costs. So it still applies if the
restart was for a new `cost` or `max_cost` in the config.
"""

import asyncio
import hashlib
import logging
import math
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from daemon.common.state import state_directory
from daemon.config.routers import RouterSettings
from daemon.outputs.routers.files import replace_file

# Costs that stay the same are saved again this often, to show that they are still current.
_RENEW_SECONDS = 20.0
# The clock may have been set back a little since the file was written.
_CLOCK_STEP_SECONDS = 5.0
_MAX_FILE_BYTES = 16 * 2**20

_Cost = Annotated[float, Meta(ge=1e-15, le=1e15)]

log = logging.getLogger(__name__)


class LinkCost(Struct, frozen=True):
    cost_seconds: _Cost
    idle_cost_seconds: _Cost


class _Content(Struct, frozen=True):
    version: Literal[1]
    node: str
    ts: float
    links: dict[str, LinkCost]


def state_file(router: RouterSettings) -> Path:
    """Where the costs are saved: by default, in a folder that the daemon can write to anyway."""
    if router.state_file:
        return Path(router.state_file)
    if router.include_file:
        # The leading dot keeps the file out of an `include "folder/*"` in bird.conf.
        include = Path(router.include_file)
        return include.parent / f".{include.name}.state"
    # Several daemons may share the folder, and a node's name may not be fit for a file's.
    digest = hashlib.sha256(repr((router.node, router.socket)).encode()).hexdigest()
    return state_directory() / f"frr-{digest[:12]}.state"


class SavedCosts:
    """No fault of the file stops the daemon. It only means that a restart starts afresh."""

    def __init__(self, router: RouterSettings) -> None:
        self._file, self._node = state_file(router), router.node
        self._links: dict[str, LinkCost] | None = None
        self._saved_at = -math.inf
        self._problem: str | None = None
        self._thread = ThreadPoolExecutor(1, "saved-costs")

    def load(self, max_age_seconds: float) -> dict[str, LinkCost]:
        """The saved costs by link, or none if they are too old or cannot be trusted."""
        try:
            content = self._read()
        except (OSError, ValueError, RecursionError) as error:
            log.warning("ignoring the saved costs in %s: %s", self._file, str(error)[:200])
            return {}
        if content is None:
            return {}
        age = time.time() - content.ts
        if not -_CLOCK_STEP_SECONDS <= age <= max_age_seconds:
            log.info("ignoring the saved costs in %s: they are %.0f s old", self._file, age)
            return {}
        return content.links

    async def save(self, links: dict[str, LinkCost]) -> None:
        """Save the costs if they are new or due for renewal. Without any, remove the file."""
        now = time.monotonic()
        if links == self._links and not (links and now - self._saved_at >= _RENEW_SECONDS):
            return
        self._links, self._saved_at = links, now
        try:
            await asyncio.wrap_future(self._thread.submit(self._write, links))
        except (OSError, ValueError) as error:
            cause = error.strerror if isinstance(error, OSError) else str(error)
            if links and cause != self._problem:
                advice = "a restart will lose the raised costs; set state_file"
                log.warning("cannot write %s (%s), so %s", self._file, cause, advice)
                self._problem = cause
        else:
            self._problem = None

    def _read(self) -> _Content | None:
        if not self._file.exists():
            return None
        if not self._file.is_file() or self._file.stat().st_size > _MAX_FILE_BYTES:
            raise ValueError("it is not a file of costs")
        content = msgspec.json.decode(self._file.read_bytes(), type=_Content)
        if content.node != self._node:
            raise ValueError("they belong to another node")
        return content

    def _write(self, links: dict[str, LinkCost]) -> None:
        if self._file.exists() and not self._is_ours():
            raise ValueError("it holds something else, and is left alone")
        if not links:
            self._file.unlink(missing_ok=True)
            return
        self._file.parent.mkdir(parents=True, exist_ok=True)
        content = _Content(version=1, node=self._node, ts=time.time(), links=links)
        replace_file(self._file, msgspec.json.encode(content))

    def _is_ours(self) -> bool:
        """A damaged file of costs may be replaced, but not a file that was named by mistake."""
        if not self._file.is_file():
            return False
        with self._file.open("rb") as stream:
            return self._file.suffix == ".state" or b'{"version":'.startswith(stream.read(11))
