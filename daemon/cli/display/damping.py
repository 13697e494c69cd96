"""A cost policy's state, in an operator's words."""

import re
from collections.abc import Iterator, Mapping

from daemon.common.units import format_seconds
from estimator import Explanation

# For each state: what it means, and what comes next if the traffic stays as it is.
_STATES = {
    "normal": ("The cost is not raised. It rises if a queue or loss lasts.", ""),
    "raising": (
        "The link is congested, so its cost is going up in steps until traffic leaves.",
        "The last step is judged in about {}.",
    ),
    "holding": (
        "The cost was raised because of congestion or loss, and is being held.",
        "Once the link is clear, a lower cost is tried, at the latest after {}.",
    ),
    "lowering": (
        "The cost is coming down in steps, because the congestion has gone or the last rise did"
        " not help.",
        "The next step is in about {}.",
    ),
    "backed_off": (
        "The link is congested, but a higher cost only moved the congestion or made traffic go back"
        " and forth, so that rise was taken back.",
        "It is tried again in {}.",
    ),
    "no_detour": (
        "The link is full, but so is every way round it, or it loses packets. The cost stays as it"
        " is until one of them has room.",
        "",
    ),
}
# Each is said only while all its keys are above 0, so the policy may gain or lose keys.
_SENTENCES = (
    "The idle cost is that of a packet of {priced_packet_bytes} bytes.",
    "The usual load is {smoothed_utilization}.",
    "The usual wait is {smoothed_wait_seconds}.",
    "The usual loss is {smoothed_loss}.",
    "Unless loss grows, the cost stays at or below {back_off_ratio} x idle for another"
    " {back_off_seconds_left}.",
    "Changes of cost that were undone: {failed_tries}. Each doubles the wait for the next try.",
)
_KEY = re.compile(r"\{(\w+)\}")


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
    shown = {key: _shown(key, value) for key, value in variables.items() if value}
    for sentence in _SENTENCES:
        if shown.keys() >= set(_KEY.findall(sentence)):
            yield sentence.format_map(shown)


def _shown(key: str, value: float) -> str:
    if key.endswith("_seconds_left"):
        return _duration(value)
    if key.endswith("_seconds"):
        return format_seconds(value)
    if key.endswith("_utilization"):
        return f"{value:.0%}"
    if key.endswith("_loss"):
        return f"{value:.2%}"
    return f"{value:.0f}" if value >= 100 else f"{round(value, 2):.3g}"


def _duration(seconds: float) -> str:
    return f"{seconds / 60:.0f} min" if seconds >= 120 else f"{seconds:.0f} s"
