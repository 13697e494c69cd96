"""A cost policy's state, in words."""

import re
from collections.abc import Iterator, Mapping

from daemon.common.units import format_seconds

# Each is said only while all its keys are above 0, so the policy may gain or lose keys.
_SENTENCES = (
    "The idle cost is that of a packet of {priced_packet_bytes} bytes.",
    "The usual load is {smoothed_utilization}.",
    "The usual wait is {smoothed_wait_packets} packet times.",
    "The usual wait is {smoothed_wait_seconds}.",
    "The usual loss is {smoothed_loss}.",
    "Intervals in a row that looked like a jam: {suspect_intervals}.",
    "It has been jammed for {jammed_seconds}.",
    "The cost was raised {raised_seconds} ago.",
    "For {calm_seconds} there has been no jam, and no rise in the cost.",
    "Its last step was up from {just_crept_from_ratio} x idle.",
    "The last rise shed traffic. If that returns within {watch_seconds_left}, the rise is undone.",
    "A rise did more harm than good, so short of a jam the cost keeps to {back_off_ratio} x idle"
    " for another {back_off_seconds_left}.",
    "A rise from {shed_from_ratio} x idle was the first to shed a jam.",
    "The jam found no room elsewhere, so the link has given up shedding it for another"
    " {given_up_seconds_left}, unless its load passes {given_up_load}.",
    "The cost was released to idle. Congestion within {probation_seconds_left} sends it back to"
    " {released_from_ratio} x idle.",
)
_KEY = re.compile(r"\{(\w+)\}")


def damping_in_words(state: Mapping[str, float | None]) -> Iterator[str]:
    shown = {key: _shown(key, value) for key, value in state.items() if value}
    for sentence in _SENTENCES:
        if shown.keys() >= set(_KEY.findall(sentence)):
            yield sentence.format_map(shown)


def _shown(key: str, value: float) -> str:
    if "seconds" in key:
        return f"{value / 60:.0f} min" if value >= 120 else format_seconds(value)
    if key.endswith(("_load", "_utilization")):
        return f"{value:.0%}"
    if key.endswith("_loss"):
        return f"{value:.2%}"
    return f"{value:.0f}" if value >= 100 else f"{round(value, 2):.3g}"
