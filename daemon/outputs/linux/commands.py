"""This output's part of `linkdelay init` and of `linkdelay restore-costs`."""

import sys
from collections.abc import Collection
from typing import NamedTuple

from daemon.outputs.linux import host, kernel
from daemon.outputs.linux.routes import main_table, with_fallbacks


class Offer(NamedTuple):
    """Lines for the end of a new config, and for the operator."""

    config: tuple[str, ...] = ()
    advice: tuple[str, ...] = ()


def offer(measured: Collection[str]) -> Offer:
    """A dry run, if this host has routes to weight. `measured` are the config's interfaces."""
    used: set[int] = set()
    families, several_defaults = set(), False
    for destination, routes in main_table(lambda: None):
        parts = with_fallbacks(routes) if not destination.length else routes[:1]
        indexes = {hop.interface for route in parts for hop, _ in route.hops}
        if len(indexes) > 1:
            used |= indexes
            families.add(destination.family)
            several_defaults |= len(parts) > 1
    names = sorted(each.name for index, each in kernel.read_interfaces().items() if index in used)
    if not names:
        return Offer()
    found = "several default routes" if several_defaults else "multipath routes"
    advice = ["", f"Found {found} by {', '.join(map(repr, names))}."]
    if not kernel.has_resilient_groups():
        return Offer(advice=(*advice, f"They cannot be weighted: {host.TOO_OLD}."))
    advice.append("To let linkdelay weight them, remove dry_run and give it CAP_NET_ADMIN.")
    if missing := [name for name in names if name not in measured]:
        advice.append(f"First give the config {', '.join(map(repr, missing))}, with a rate.")
    if several_defaults:
        advice.append("Behind NAT, first pin connections to their uplinks: see docs/linux.md.")
    advice += [f"Note that {text}." for each in families if (text := host.hash_advice(each))]
    config = (
        "",
        f"# Splits the traffic of the kernel's {found.removeprefix('several ')} between the links.",
        "[[routers]]",
        'kind = "linux"',
        f"{'dry_run = true':<40} # only logs the weights; remove it to set them",
        f"{'# overflow_links = []':<40} # metered links, for when the others are full or fail",
    )
    return Offer(config, tuple(advice))


def remove_routes() -> bool:
    """Remove all that any linkdelay has installed, which needs no privilege if that is nothing."""
    try:
        count = kernel.remove_all()
    except OSError as error:
        print(f"The kernel's weighted routes were not removed: {error}", file=sys.stderr)
        return False
    print(f"Removed {count} rules and next hops." if count else "No route is weighted.")
    return True
