"""The state file: what a restarted daemon must know about a router and its links.

It holds raised costs in seconds and not as the router has them. So it still applies if the restart
was for a new `cost` or `max_cost` in the config. Keys are only ever added to the file, and its
version stays 1, so every release reads the files of every other.
"""

import asyncio
import hashlib
import logging
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from daemon.common.state import state_directory
from daemon.config.routers import RouterSettings
from daemon.outputs.routers.costs import LinkCost
from daemon.outputs.routers.files import replace_file
from daemon.outputs.routers.ownership import CostRecord

# Raised costs that stay the same are saved again this often, to show that they are still current.
_RENEW_SECONDS = 20.0
# The clock may have been set back a little since the file was written.
_CLOCK_STEP_SECONDS = 5.0
_MAX_FILE_BYTES = 16 * 2**20

log = logging.getLogger(__name__)


class State(Struct, kw_only=True):
    version: Literal[1] = 1
    node: str
    # When `links` was last current, in Unix seconds. The rest of the file does not age.
    ts: float = 0.0
    # The links whose costs are raised.
    links: dict[str, LinkCost] = {}
    usual_delay_seconds: dict[str, Annotated[float, Meta(ge=0, le=1e6)]] = {}
    # The first release did not write these.
    costs: list[CostRecord] = []

    def recent_links(self, max_age_seconds: float) -> dict[str, LinkCost]:
        is_recent = -_CLOCK_STEP_SECONDS <= time.time() - self.ts <= max_age_seconds
        return dict(self.links) if is_recent else {}

    def set_links(self, links: dict[str, LinkCost]) -> None:
        now = time.time()
        if links != self.links or (links and not 0 <= now - self.ts < _RENEW_SECONDS):
            self.links, self.ts = links, now


def state_file(router: RouterSettings) -> Path:
    """Where the state is saved: by default, in a folder that the daemon can write to anyway."""
    if router.state_file:
        return Path(router.state_file)
    if router.include_file:
        return beside_include_file(Path(router.include_file))
    # Several daemons may share the folder, and a node's name may not be fit for a file's.
    digest = hashlib.sha256(repr((router.node, router.socket)).encode()).hexdigest()
    return state_directory() / f"frr-{digest[:12]}.state"


def beside_include_file(include: Path) -> Path:
    # The leading dot keeps the file out of an `include "folder/*"` in bird.conf.
    return include.parent / f".{include.name}.state"


def read_state(file: Path) -> State | None:
    """It raises `OSError` or `ValueError` for a file that is there but cannot be used."""
    if not file.exists():
        return None
    if not file.is_file() or file.stat().st_size > _MAX_FILE_BYTES:
        raise ValueError("it is not a file of costs")
    try:
        return msgspec.json.decode(file.read_bytes().removeprefix(b"\xef\xbb\xbf"), type=State)
    except RecursionError:
        raise ValueError("it is nested too deeply") from None


class StateFile:
    """No fault of the file stops the daemon. It only means that a restart starts afresh."""

    def __init__(self, router: RouterSettings) -> None:
        self.path, self._node = state_file(router), router.node
        self._written = b""
        self._problem: str | None = None
        self._thread = ThreadPoolExecutor(1, "router-state")

    def load(self) -> State:
        try:
            state = read_state(self.path) or State(node=self._node)
            if state.node != self._node:
                raise ValueError("they belong to another node")
        except (OSError, ValueError) as error:
            log.warning("ignoring the saved costs in %s: %s", self.path, str(error)[:200])
            state = State(node=self._node)
        self._written = msgspec.json.encode(state)
        return state

    async def save(self, state: State) -> None:
        """Write the file, if the state has changed."""
        content = msgspec.json.encode(state)
        if content == self._written:
            return
        # If this is cancelled the file may have either content, so the next call must write.
        self._written = b""
        try:
            await asyncio.wrap_future(self._thread.submit(self._write, content))
        except (OSError, ValueError) as error:
            cause = error.strerror if isinstance(error, OSError) else str(error)
            if cause != self._problem:
                advice = "a restart will lose the raised costs; set state_file"
                log.warning("cannot write %s (%s), so %s", self.path, cause, advice)
            self._problem = cause
        else:
            self._written, self._problem = content, None

    def _write(self, content: bytes) -> None:
        if self.path.exists() and not self._is_ours():
            raise ValueError("it holds something else, and is left alone")
        self.path.parent.mkdir(parents=True, exist_ok=True)
        replace_file(self.path, content)

    def _is_ours(self) -> bool:
        """A damaged file of costs may be replaced, but not a file that was named by mistake."""
        if not self.path.is_file():
            return False
        with self.path.open("rb") as stream:
            return self.path.suffix == ".state" or b'{"version":'.startswith(stream.read(11))
