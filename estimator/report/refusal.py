"""Why input is refused, and how a user's text goes into the message that says so."""

from typing import Literal

from msgspec import Struct

Reason = Literal[
    "malformed",
    "invalid",
    "too_large",
    "too_deep",
    "wrong_node",
    "no_rate",
    "retained",
    "duplicate",
    "out_of_order",
    "over_limit",
    "too_fast",
    "shed",
    "unmatched",
]


class Refusal(Struct, frozen=True, gc=False):
    """Why some input was not taken.

    Attributes
    ----------
    reason : str
        The kind of fault, which is also a label of `linkdelay_reports_total`.
    cause : str
        A sentence for a person, which names the node, link and field where it can.

    Examples
    --------
    >>> from estimator import convert_report
    >>> convert_report({"node": "lon"})
    Refusal(reason='invalid', cause='report: Object missing required field `links`')
    """

    reason: Reason
    cause: str


class RefusedError(Exception):
    """Carries a refusal from where the fault is found to where it is returned."""

    def __init__(self, reason: Reason, cause: str) -> None:
        super().__init__(cause)
        self.refusal = Refusal(reason, cause)


def quoted(name: object) -> str:
    """A name as it goes into a message: escaped, and cut short if it is huge."""
    text = repr(name)
    return text if len(text) <= 80 else f"{text[:77]}..."
