"""The options that `agent` and `init` share, and the config that they amount to."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from daemon.common.errors import UserError

if TYPE_CHECKING:
    from daemon.config import Config
    from daemon.config.agent import AgentSettings

Broker = Annotated[str | None, Option(metavar="URL", help="mqtt://HOST:PORT, or mqtts:// for TLS.")]
Node = Annotated[str | None, Option(metavar="NAME", help="This node's name (the host name).")]
Interfaces = Annotated[
    list[str] | None,
    Option(
        "--interface",
        "-i",
        metavar="NAME[,KEY=VALUE...]",
        help="An interface to sample, such as eth0,peer=par,rate=10Mbit/s. The keys are peer,"
        " rate, propagation, link and probe, which may be given once for each target. The name may"
        " be a pattern. Repeat the flag for more. Without it, all that are up.",
    ),
]
SampleHz = Annotated[float | None, Option(metavar="HZ", help="Samples a second (10).")]

_SHORT_KEYS = {"rate": "rate_bps", "propagation": "propagation_seconds"}
_BOOLEANS = {"true": True, "false": False}


def load_with_flags(
    file: Path | None,
    broker: str | None,
    node: str | None,
    interfaces: list[str] | None,
    sample_hz: float | None,
) -> tuple["Config", "AgentSettings"]:
    from daemon.config import load_config
    from daemon.config.agent import AgentSettings

    if sys.platform != "linux":
        raise UserError("qdiscs can only be read on Linux")
    flags = {
        "mqtt.broker": broker,
        "agent.node": node,
        "agent.interfaces": [interface_keys(each) for each in interfaces] if interfaces else None,
        "agent.sample_hz": sample_hz,
    }
    config = load_config(file, flags)
    return config, config.agent or AgentSettings()


def interface_keys(text: str) -> dict[str, str | bool | list[str]]:
    """The config's keys that one `--interface` flag gives."""
    name, *pairs = (part.strip() for part in text.split(","))
    keys: dict[str, str | bool | list[str]] = {"name": name}
    targets = []
    for pair in pairs:
        key, equals, value = (part.strip() for part in pair.partition("="))
        key = _SHORT_KEYS.get(key, key)
        if not equals or (key in keys and key != "probe"):
            raise UserError(
                f"--interface {text!r}: give one name, then each key once,"
                " as in eth0,peer=par,rate=10Mbit/s; repeat the flag for more interfaces"
            )
        keys[key] = value
        if key == "probe":
            targets.append(value)
            keys[key] = targets if len(targets) > 1 else _BOOLEANS.get(value.lower(), value)
    return keys
