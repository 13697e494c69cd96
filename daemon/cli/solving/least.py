"""`--least` and `--target`: finds the value of the one flag that was left out."""

from collections.abc import Callable, Sequence
from typing import Any

import queueing
from daemon.cli.solving import link
from daemon.cli.solving.building import Given, is_link, question, typed
from daemon.cli.solving.models import MODELS, explained
from daemon.cli.solving.syntax import duration, number
from daemon.common.errors import UserError
from estimator import quoted

_FORMS = "p99=10us, mean=2ms or loss=1e-6"


def with_least(
    name: str, given: Given, what: str, targets: Sequence[str]
) -> tuple[Given, dict[str, float]]:
    """The flags with the least value added, and that value as a figure of the answer."""
    searches: dict[str, Callable[..., float]] = {
        "rate": queueing.least_rate,
        "buffer": queueing.least_buffer,
        "servers": queueing.least_servers,
    }
    if what not in searches:
        raise UserError(f"--least takes rate, buffer or servers, got {quoted(what)}")
    target, (flag, unit, figure) = _target(targets), _varied(name, given, what)
    if flag in given:
        raise UserError(f"--least {what} finds {typed([flag])}, so leave that out")
    if what == "buffer" and "blocking" not in target:
        raise UserError("--least buffer needs a loss target, such as --target loss=1e-6")
    if what != "buffer" and "load" in given:
        raise UserError(f"the load changes with the {what}: give --traffic in place of --load")

    def flags(value: float) -> Given:
        return {**given, flag: [f"{value!r}{unit}"]}

    def queue(value: float) -> Any:
        asked = question(name, flags(value))
        if "response" in target and not {"response", "delay"} & set(asked.model.usual):
            raise UserError(f"{name} has no response time for a target to limit")
        return asked.queue()

    with explained(f"--least {what}"):
        value = searches[what](queue, **target)
    return flags(value), {figure: value}


def _varied(name: str, given: Given, what: str) -> tuple[str, str, str]:
    """The flag that the search varies, the unit that it is written in, and the figure's name."""
    if what == "servers":
        return "servers", "", "least_servers"
    if not is_link(name, given):
        if what == "buffer":
            return "capacity" if MODELS[name].has_buffer else "buffer", "", "least_buffer"
        if any(flag.name == "service_rate" for flag in MODELS[name].flags):
            return "service_rate", "", "least_service_rate"
    if what == "rate":
        return "rate", "", "least_rate_bps"
    with explained("--packet"):
        packets = link.packets(given["packet"][0]) if "packet" in given else link.Packets()
    if packets.is_constant or name in ("mm1", "mmm"):
        return "buffer", "p", "least_buffer_packets"
    return "buffer", "B", "least_buffer_bytes"


def _target(texts: Sequence[str]) -> dict[str, float]:
    """The keyword arguments of a search. A time is a limit on the response."""
    target: dict[str, float] = {}
    for text in (part for each in texts for part in each.split(",")):
        key, equals, value = (part.strip() for part in text.partition("="))
        if not equals or not (key in ("loss", "mean") or key.startswith("p")):
            raise UserError(f"{quoted(text)} is not a target, such as {_FORMS}")
        if ("blocking" if key == "loss" else "response") in target:
            raise UserError("give at most one target for the delay and one for the loss")
        with explained("--target"):
            if key == "loss":
                target["blocking"] = link.share(value)
            else:
                target["response"] = duration(value)
            if key.startswith("p"):
                target["quantile"] = number(key[1:]) / 100
                if not 0 < target["quantile"] < 1:
                    raise ValueError("a percentile must lie between 0 and 100, as in p99.9")
    if not target:
        raise UserError(f"--least needs a --target, such as {_FORMS}")
    return target
