"""A commented config for the interfaces and the router that were found."""

import json

from msgspec.structs import fields, replace

from daemon.cli.setup.survey import COST_KEYS, Survey, Surveyed
from daemon.common.broker.settings import parse_broker
from daemon.config.agent import InterfaceSettings
from daemon.outputs.routers.router import PROTOCOL_TITLES
from daemon.sources.qdisc.findings import description, lacks_rate

_Value = str | float | tuple[str, ...]


def config_text(survey: Survey, broker: str | None) -> str:
    url = str(parse_broker(broker)) if broker else None
    lines = [
        "# For `linkdelay run --config FILE`, which reads this host's queues and serves estimates,",
        "# or `linkdelay agent --config FILE`, which only publishes the queues to the broker.",
        "",
        "[mqtt]",
        _key(
            "broker", url, "mqtt://localhost:1883", "agent needs it; run adds other nodes from it"
        ),
        _key("username", None, "linkdelay", "if the broker asks for a login"),
        _key("password_file", None, "mqtt-password", "a file that holds only the password"),
        "",
        "[agent]",
        _key("node", survey.agent.node, "", "what other nodes give as their peer"),
        f"sample_hz = {survey.agent.sample_hz}",
    ]
    for each in survey.interfaces:
        if not each.pattern:
            lines += ["", *(_left_out(each) if each.left_out else _interface(each))]
    for entry in survey.agent.interfaces:
        if entry.is_pattern:
            lines += [
                "",
                *_pattern(entry, [e for e in survey.interfaces if e.pattern == entry.name]),
            ]
    if not survey.agent.interfaces and all(each.left_out for each in survey.interfaces):
        lines += ["", "# While no interface is listed, all that are up are sampled."]
    return "\n".join([*lines, *_router(survey), *survey.linux.config]) + "\n"


def _interface(interface: Surveyed) -> list[str]:
    given = interface.found.settings
    costs = {COST_KEYS[protocol]: cost for protocol, cost in interface.costs.items()}
    heading = f"# Found: {description(interface.found)}."
    return [heading, *_entry(given, costs, lacks_rate(interface.found) and not given.probe)]


def _pattern(entry: InterfaceSettings, matched: list[Surveyed]) -> list[str]:
    """The costs of a pattern's interfaces are read from the router, so none is written."""
    probe = matched[0].found.settings.probe if matched else entry.probe
    heading = f"# It matches {len(matched)} interfaces now."
    return [heading, *_entry(replace(entry, probe=probe), {}, needs_rate=False)]


def _entry(given: InterfaceSettings, costs: dict[str, int], needs_rate: bool) -> list[str]:
    rate = "NEEDED: no shaper or link speed gives one" if needs_rate else "as a fallback"
    peer = "learned if it runs an agent" if given.probe else "routes need it"
    lines = ["[[agent.interfaces]]", f"name = {_toml(given.name)}"]
    lines += [
        _key(key, cost, "", "its normal cost, for [[routers]]") for key, cost in costs.items()
    ]
    lines.append(_key("probe", given.probe or None, True, "measures delay and loss to the far end"))
    if not given.is_pattern:
        lines.append(_key("link", given.link, given.name, "its name in estimates and metrics"))
    lines += [
        _key("peer", given.peer, "far-end", f"the node at the far end; {peer}"),
        _key("rate_bps", given.rate_bps, "100Mbit/s", rate),
    ]
    if given.propagation_seconds is not None or not given.probe:
        delay = given.propagation_seconds
        lines.append(_key("propagation_seconds", delay, "1ms", "fixed one-way delay"))
    # The other keys are written only where a flag gave them.
    written = {"name", "probe", "link", "peer", "rate_bps", "propagation_seconds", *costs}
    for each in fields(given):
        if each.name not in written and (value := getattr(given, each.name)) != each.default:
            lines.append(f"{each.name} = {_toml(value)}")
    return lines


def _left_out(interface: Surveyed) -> list[str]:
    return [
        f"# Left out, because it has no rate: {description(interface.found)}.",
        "# [[agent.interfaces]]",
        f"# name = {_toml(interface.name)}",
        _key("rate_bps", None, "100Mbit/s", "NEEDED: no shaper or link speed gives one"),
        *(
            _key(COST_KEYS[protocol], None, cost, "its normal cost, for [[routers]]")
            for protocol, cost in interface.costs.items()
        ),
    ]


def _router(survey: Survey) -> list[str]:
    router = survey.router
    if router is None:
        return []
    lines = [
        "",
        f"# {router.title} gets the costs of the interfaces above that have one, or are a pattern.",
        "[[routers]]",
        f"kind = {_toml(router.kind)}",
    ]
    if router.socket:
        lines.append(f"socket = {_toml(router.socket)}")
    if router.kind == "bird":
        lines.append(f"include_file = {_toml(survey.include_file)}")
    else:
        running = {key.protocol for key in router.ports}
        lines.append(f"protocols = {_toml(tuple(p for p in PROTOCOL_TITLES if p in running))}")
    if any(key.interface in survey.bgp_sessions for key in survey.driven):
        lines.append(_key("min_interval_seconds", 60, "", "BGP spreads each change far"))
        lines.append(_key("cost_unit_seconds", None, "1ms", "lets the lowest delay win"))
    return [
        *lines,
        _key("follow_delay", True, "", "a cost also follows a lasting rise of delay"),
        _key("dry_run", True, "", "only logs the costs; remove it to set them"),
    ]


def _key(key: str, value: _Value | None, example: str | float, comment: str) -> str:
    line = f"# {key} = {_toml(example)}" if value is None else f"{key} = {_toml(value)}"
    return f"{line:<40} # {comment}"


def _toml(value: _Value) -> str:
    """TOML's strings are JSON's, but that DEL must be escaped too."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
