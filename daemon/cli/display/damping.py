"""A cost policy's state, in an operator's words."""

from collections.abc import Iterator, Mapping

from daemon.common.units import format_seconds
from estimator import Explanation

# For each state: what it means, and what comes next if the traffic stays as it is.
_STATES = {
    "normal": ("The cost is not raised. It rises if congestion or loss lasts.", ""),
    "impaired": (
        "Probes meet loss or a queue on the path. The cost falls when that has ended.",
        "",
    ),
    "unmeasured": ("The link cannot be measured, so it is not taken for a healthy one.", ""),
    "raising": ("The link is full, so its cost is going up in steps until traffic leaves.", ""),
    "lowering": ("The last step did not help, so the cost is coming down again.", ""),
    "holding": ("The cost is raised, and is being held.", "The normal cost is tried within {}."),
    "releasing": ("A lower cost is being tried. It stays unless the congestion is worse.", ""),
    "backed_off": (
        "A higher cost did not help, so it was taken back.",
        "It can be tried again in {}.",
    ),
    "no_detour": ("The link is full, but no way round it is better, so its cost stays.", ""),
    "multipath": (
        "The link is full, but it shares its traffic with other links, so its cost stays.",
        "",
    ),
    "dry_run": ("The link is full. In a dry run its cost stops where its route would move.", ""),
}


def state_in_words(explanation: Explanation) -> str | None:
    """The state and its next change. None if there is no state, or it is from a later version."""
    if explanation.cost_state not in _STATES:
        return None
    meaning, change = _STATES[explanation.cost_state]
    if explanation.cost_change_seconds is None:
        return meaning
    return f"{meaning} {change.format(_duration(explanation.cost_change_seconds))}".strip()


def damping_in_words(variables: Mapping[str, float | None]) -> Iterator[str]:
    """A sentence for each of the policy's variables that is in force."""
    if size := variables.get("priced_packet_bytes"):
        yield f"The idle cost is that of a packet of {size:.0f} bytes."
    if loss := variables.get("priced_loss"):
        yield f"The path is priced for a loss of {loss:.1%}."
    if load := variables.get("smoothed_utilization"):
        yield f"The usual load is {load:.0%}."
    if wait := variables.get("smoothed_wait_seconds"):
        yield f"The usual wait is {format_seconds(wait)}."
    if failures := variables.get("failed_tries"):
        yield f"Trials that did not help: {failures:.0f}. Each makes the wait for the next longer."


def _duration(seconds: float) -> str:
    return f"{seconds / 60:.0f} min" if seconds >= 120 else f"{seconds:.0f} s"
