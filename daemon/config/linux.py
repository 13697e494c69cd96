"""The config's `[[routers]]` section with `kind = "linux"`."""

import functools
from typing import Annotated

from msgspec import Meta, Struct
from msgspec.structs import replace

from daemon.config.agent import AgentSettings
from daemon.config.sections import Prefix, parse_prefix
from estimator import Name


class LinuxSettings(
    Struct,
    frozen=True,
    kw_only=True,
    forbid_unknown_fields=True,
    dict=True,
    tag_field="kind",
    tag="linux",
):
    # If it is left out, `completed` takes it from `[agent]`.
    node: Name = ""
    dry_run: bool = False
    # Only routes that lie within one of these are weighted.
    prefixes: Annotated[tuple[str, ...], Meta(min_length=1)] = ("0.0.0.0/0", "::/0")
    # Links, or patterns of them, that may join a route which leads to the same peer.
    extra_links: tuple[Name, ...] = ()
    # Links, or patterns of them, that get traffic only while the others are full or have failed.
    overflow_links: tuple[Name, ...] = ()
    max_routes: Annotated[int, Meta(ge=1, le=100_000)] = 1000
    # The tables that follow it are used too, one for each of several default routes. The kernel's
    # own tables have numbers up to 255.
    table: Annotated[int, Meta(ge=256, le=2**31)] = 9788

    def __post_init__(self) -> None:
        _ = self.networks

    @functools.cached_property
    def networks(self) -> list[Prefix]:
        return [parse_prefix(text, "prefixes") for text in self.prefixes]

    def completed(self, agent: AgentSettings | None) -> "LinuxSettings":
        """A copy in which a missing node is taken from the agent."""
        node = self.node or (agent.node if agent else "")
        if not node:
            raise ValueError("missing key `node`, which only an [agent] section can supply")
        return replace(self, node=node)

    @property
    def kind(self) -> str:
        return "linux"

    @property
    def name(self) -> str:
        return f"{self.kind}:{self.node}"
