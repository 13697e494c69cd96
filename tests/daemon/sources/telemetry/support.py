"""A router whose two lines have two queues each, as each collector would tell of it."""

import json
from pathlib import Path

from msgspec import structs

from daemon.config import load_config
from daemon.sources.telemetry.assembler import Assembler
from estimator import Engine, Refusal, Report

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
    tags = f"host=collector,interface_id={line},name={queue},source=192.0.2.1"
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


class Feed:
    """An assembler with an example's settings, on a clock that the test moves."""

    def __init__(self, form="gnmic", **changes):
        example, self.encode = FORMATS[form]
        config = load_config(CONFIGS / f"{example}.toml")
        self.settings = config.engine
        self.telemetry = structs.replace(config.telemetry[0], **changes)
        self.assembler = Assembler(self.telemetry, self.settings)
        self.results = []

    def send(self, some, now):
        self.wait(now)
        for payload in self.encode(some):
            self.results += self.assembler.read(payload.encode(), now, T0 + now)

    def event(self, event, now):
        self.results += self.assembler.read(json.dumps(event).encode(), now, T0 + now)

    def wait(self, now):
        self.results += self.assembler.expire(now)

    def steady(self, seconds, **which):
        for second in seconds:
            self.send(leaves(second, **which), second)

    @property
    def reports(self):
        return [each for each in self.results if isinstance(each, Report)]

    @property
    def causes(self):
        return [
            each.cause
            for each in self.results
            if isinstance(each, Refusal) and each.reason != "unmatched"
        ]

    @property
    def unmatched(self):
        return {each.cause for each in self.results if getattr(each, "reason", "") == "unmatched"}

    def estimate(self, since=0):
        """Of one interval that has all reports from this second on."""
        engine = Engine(structs.replace(self.settings, interval_seconds=1000))
        for report in self.reports:
            assert report.ts < T0 + since or engine.observe(report) is None
        return engine.tick(self.reports[-1].ts).link("lon", "lon-par")
