"""A commented config for the interfaces that were found."""

import json

from daemon.common.broker.settings import parse_broker
from daemon.config.agent import AgentSettings
from daemon.sources.qdisc.findings import description, lacks_rate
from daemon.sources.qdisc.sampler import Found


def config_text(agent: AgentSettings, found: list[Found], broker: str | None) -> str:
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
        _key("node", agent.node, "", "what other nodes give as their peer"),
        f"sample_hz = {agent.sample_hz}",
    ]
    for each in found:
        given = each.settings
        rate = "NEEDED: no shaper or link speed gives one" if lacks_rate(each) else "as a fallback"
        lines += [
            "",
            f"# Found: {description(each)}.",
            "[[agent.interfaces]]",
            f"name = {_toml(given.name)}",
            _key("link", given.link, given.name, "its name in estimates and metrics"),
            _key("peer", given.peer, "far-end", "the node at the far end; routes need it"),
            _key("rate_bps", given.rate_bps, "100Mbit/s", rate),
            _key("propagation_seconds", given.propagation_seconds, "1ms", "fixed one-way delay"),
        ]
    if not found:
        lines += ["", "# No interface was up. While none is listed, all that are up are sampled."]
    return "\n".join(lines) + "\n"


def _key(key: str, value: str | float | None, example: str, comment: str) -> str:
    line = f"# {key} = {_toml(example)}" if value is None else f"{key} = {_toml(value)}"
    return f"{line:<40} # {comment}"


def _toml(value: str | float) -> str:
    """TOML's strings are JSON's, but that DEL must be escaped too."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
