"""Turns the flags that were typed into a model of `queueing`."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import queueing
from daemon.cli.solving import link
from daemon.cli.solving.models import BYTE_BUFFER, MODELS, Flag, Model, explained
from daemon.common.errors import UserError

Given = Mapping[str, Sequence[str]]

#: The flags that describe a link. They take the place of a model's own rates and times.
LINK_FLAGS = (
    Flag("rate", link.bit_rate),
    Flag("packet", link.packets),
    Flag("load", link.share),
    Flag("traffic", link.bit_rate),
    Flag("buffer", link.buffer),
)


class Question(NamedTuple):
    """A model with the arguments of its class."""

    name: str
    model: Model
    arguments: dict[str, Any]

    def queue(self) -> Any:
        return getattr(queueing, self.model.class_name)(**self.arguments)


def is_link(name: str, given: Given) -> bool:
    """Whether the queue is given as a link, so that its times are known to be seconds."""
    return name == "link" or bool(given.keys() & {"rate", "packet", "load", "traffic"})


def question(name: str, given: Given) -> Question:
    """Reads and checks the flags."""
    if not is_link(name, given):
        return _complete(name, MODELS[name], _read(name, MODELS[name].flags, given))
    if name in ("link", "mg1"):
        name = "mg1k" if "buffer" in given else "mdc" if "servers" in given else "mg1"
    model = MODELS[name]
    parameters = {flag.parameter for flag in model.flags}
    if name == "bulk" or not parameters & {"service", "service_rate"}:
        raise UserError(f"{name} takes no --rate: it takes {_typed_flags(model.flags)}")
    unused = {"service", "service_rate"}
    if "arrival_rate" not in parameters:
        unused |= {"load", "traffic"}
    if not model.has_buffer:
        unused.add("buffer")
    flags = [flag for flag in (*LINK_FLAGS, *model.flags) if flag.name not in unused]
    return _of_link(name, model, _read(name, flags, given))


def _of_link(name: str, model: Model, values: dict[str, Any]) -> Question:
    if "rate" not in values:
        raise UserError("a link needs --rate, such as --rate 10Gbit/s")
    parameters = {flag.parameter for flag in model.flags}
    rate_bps, packets = values.pop("rate"), values.pop("packet", link.Packets())
    if name in ("mdc", "ndd1") and not packets.is_constant:
        raise UserError(f"{name} needs packets of one size; mmm takes them as exponential")
    with explained("--packet"):
        service = packets.scaled(8 / rate_bps)
    if "service" in parameters:
        values["service"] = service
    else:
        values["service_rate"] = 1 / service.mean()
    if "arrival_rate" in parameters:
        values["arrival_rate"] = _arrival_rate(values, rate_bps, packets.mean)
    if buffer := values.pop("buffer", None):
        if "capacity" in values:
            raise UserError("give either --buffer or --capacity")
        if name == "mg1k" and not packets.is_constant and (size := buffer.in_bytes(rate_bps)):
            sizes = {"packet_bytes": packets.scaled(1), "capacity_bytes": size}
            rates = {"arrival_rate": values["arrival_rate"], "rate_bps": rate_bps}
            return Question(name, BYTE_BUFFER, sizes | rates)
        with explained("--buffer"):
            values["capacity"] = buffer.in_packets(rate_bps, packets.mean)
    return _complete(name, model, values)


def _arrival_rate(values: dict[str, Any], rate_bps: float, packet_bytes: float) -> float:
    """Packets per second. The flags that gave it are taken out of `values`."""
    if len(values.keys() & {"load", "traffic", "arrival_rate"}) != 1:
        raise UserError("a link needs exactly one of --load, --traffic and --arrival-rate")
    if "arrival_rate" in values:
        return float(values["arrival_rate"])
    if values.keys() & {"batch", "population"}:
        raise UserError("with --batch or --population, give the traffic as --arrival-rate")
    whole_bps = rate_bps * values.get("servers", 1)
    traffic_bps = values.pop("traffic") if "traffic" in values else values.pop("load") * whole_bps
    return float(traffic_bps / (8 * packet_bytes))


def _read(name: str, offered: Sequence[Flag], given: Given) -> dict[str, Any]:
    """The value of each given flag, by the parameter that takes it."""
    flags, values = {flag.name: flag for flag in offered}, {}
    if foreign := [each for each in given if each not in flags]:
        raise UserError(f"{name} takes no {typed(foreign)}: it takes {_typed_flags(offered)}")
    for each, texts in given.items():
        flag = flags[each]
        if len(texts) > 1 and not flag.listed_as:
            raise UserError(f"{name} takes {typed([each])} only once")
        with explained(typed([each])):
            read = [flag.read(text) for text in texts]
        values[flag.parameter] = read if flag.listed_as else read[0]
    return values


def _complete(name: str, model: Model, arguments: dict[str, Any]) -> Question:
    parameters = inspect.signature(getattr(queueing, model.class_name)).parameters
    missing = [
        flag
        for flag in model.flags
        if flag.parameter not in arguments
        and (flag.listed_as or parameters[flag.parameter].default is inspect.Parameter.empty)
    ]
    if missing:
        raise UserError(f"{name} needs {_typed_flags(missing)}")
    return Question(name, model, arguments)


def typed(flags: Sequence[str]) -> str:
    return ", ".join("--" + flag.replace("_", "-") for flag in flags)


def _typed_flags(flags: Sequence[Flag]) -> str:
    return typed([flag.name for flag in flags])
