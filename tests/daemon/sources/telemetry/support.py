"""A router whose two lines have two queues each, as each collector would tell of it."""

import json
from pathlib import Path

CONFIGS = Path(__file__).parents[4] / "configs"
T0 = 1_797_743_400
STATE = "/qos/interfaces/interface/output/queues/queue/state"
# Each second, every queue sends 200 Mbit and drops 1 packet in 101: the link is 40% busy.
PER_SECOND = {"transmit-pkts": 25_000, "transmit-octets": 25_000_000, "dropped-pkts": 250}
START = 2**60 + 1


def leaves(second, lines=("Ethernet1", "Ethernet2"), queues=("0", "1")):
    """(ts, line, queue, leaf, value) for each leaf of one sample."""
    values = {leaf: START + round(second * rate) for leaf, rate in PER_SECOND.items()}
    values |= {"avg-queue-len": 3000, "max-queue-len": 90_000}
    return [
        (T0 + second, line, queue, leaf, value)
        for line in lines
        for queue in queues
        for leaf, value in values.items()
    ]


def gnmic_event(ts, line, queue, leaf, value):
    return {
        "name": "queues",
        "timestamp": round(ts * 1000) * 10**6,
        "tags": {"interface_interface-id": line, "queue_name": queue, "source": "lon"},
        "values": {f"openconfig:{STATE}/openconfig-qos:{leaf}": str(value)},
    }


def gnmic_status(ts, line, status):
    return {
        "timestamp": ts * 10**9,
        "tags": {"interface_name": line, "source": "lon"},
        "values": {"/interfaces/interface/state/oper-status": status},
    }


def telegraf_metric(ts, line, queue, leaf, value):
    return {
        "fields": {leaf.replace("-", "_"): value},
        "name": "queues",
        "tags": {"host": "collector", "interface_id": line, "name": queue, "source": "192.0.2.1"},
        "timestamp": round(ts * 1000),
    }


def influx_line(ts, line, queue, leaf, value):
    tags = f"interface_id={line},name={queue},source=192.0.2.1"
    return f"queues,{tags} {leaf.replace('-', '_')}={value}i {round(ts * 1000)}000000\n"


# The example config, and the payloads that carry some leaves.
FORMATS = {
    "gnmic": ("gnmic", lambda some: [json.dumps([gnmic_event(*each) for each in some], indent=2)]),
    "json": ("telegraf", lambda some: [json.dumps(telegraf_metric(*each)) for each in some]),
    "batch": (
        "telegraf",
        lambda some: [json.dumps({"metrics": [telegraf_metric(*each) for each in some]})],
    ),
    "influx": ("telegraf", lambda some: ["".join(influx_line(*each) for each in some)]),
}
