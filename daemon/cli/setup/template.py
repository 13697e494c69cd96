"""A commented config for the interfaces and the router that were found."""

import json

from daemon.cli.setup.survey import Port, Survey
from daemon.common.broker.settings import parse_broker
from daemon.sources.qdisc.findings import description, lacks_rate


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
    for port in survey.ports:
        lines += ["", *(_left_out(port) if port.left_out else _interface(port))]
    if all(port.left_out for port in survey.ports):
        lines += ["", "# While no interface is listed, all that are up are sampled."]
    return "\n".join([*lines, *_router(survey)]) + "\n"


def _interface(port: Port) -> list[str]:
    given = port.found.settings
    needs_rate = lacks_rate(port.found) and not given.probe
    rate = "NEEDED: no shaper or link speed gives one" if needs_rate else "as a fallback"
    peer = "learned if it runs an agent" if given.probe else "routes need it"
    lines = [
        f"# Found: {description(port.found)}.",
        "[[agent.interfaces]]",
        f"name = {_toml(given.name)}",
    ]
    if given.ospf_cost:
        lines.append(_key("ospf_cost", given.ospf_cost, "", "its normal cost, for [[routers]]"))
    lines += [
        _key("probe", given.probe or None, True, "measures delay and loss up to the far end"),
        _key("link", given.link, given.name, "its name in estimates and metrics"),
        _key("peer", given.peer, "far-end", f"the node at the far end; {peer}"),
        _key("rate_bps", given.rate_bps, "100Mbit/s", rate),
    ]
    if given.propagation_seconds is not None or not given.probe:
        delay = given.propagation_seconds
        lines.append(_key("propagation_seconds", delay, "1ms", "fixed one-way delay"))
    if given.probe_key_file:
        lines.append(f"probe_key_file = {_toml(given.probe_key_file)}")
    return lines


def _left_out(port: Port) -> list[str]:
    lines = [
        f"# Left out, because it has no rate: {description(port.found)}.",
        "# [[agent.interfaces]]",
        f"# name = {_toml(port.found.settings.name)}",
        _key("rate_bps", None, "100Mbit/s", "NEEDED: no shaper or link speed gives one"),
    ]
    if port.ospf and not port.ospf_remark:
        lines.append(_key("ospf_cost", None, port.ospf.cost, "its normal cost, for [[routers]]"))
    return lines


def _router(survey: Survey) -> list[str]:
    router = survey.router
    if router is None:
        return []
    lines = [
        "",
        f"# {router.title} gets the costs of the interfaces above that have an ospf_cost.",
        "[[routers]]",
        f"kind = {_toml(router.kind)}",
    ]
    if router.socket:
        lines.append(f"socket = {_toml(router.socket)}")
    if router.kind == "bird":
        lines.append(f"include_file = {_toml(survey.include_file)}")
    return [*lines, _key("dry_run", True, "", "only logs the costs; remove it to set them")]


def _key(key: str, value: str | float | None, example: str | float, comment: str) -> str:
    line = f"# {key} = {_toml(example)}" if value is None else f"{key} = {_toml(value)}"
    return f"{line:<40} # {comment}"


def _toml(value: str | float) -> str:
    """TOML's strings are JSON's, but that DEL must be escaped too."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
