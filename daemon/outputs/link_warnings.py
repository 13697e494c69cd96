"""What an operator is told about a link's warning."""

from estimator import WARNINGS, quoted

_UNKNOWN_REASON = "A newer daemon gave this warning. Run `linkdelay explain` on that daemon."


def advice(reason: str, similar_node: str | None = None) -> str:
    """What the warning means and what to do about it, in full sentences.

    `similar_node` is the node that the link's unknown peer probably stands for.
    """
    text = WARNINGS.get(reason, _UNKNOWN_REASON)
    if reason == "peer_unknown" and similar_node is not None:
        return f"{text} The node is probably {quoted(similar_node)}."
    return text
