"""The schedulers and the traffic of the lab. Every scenario also carries one voice flow."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

# The type-of-service byte of each kind of traffic: DSCP EF, AF41 and the default.
VOICE, VIDEO, BULK = 0xB8, 0x88, 0x00
FRAME_BYTES = 1514
_BUFFER_SECONDS = 0.25


class Flows(NamedTuple):
    """`amount` is a number of long TCP flows, or else the share of the line's rate on offer."""

    kind: Literal["long", "short", "udp"]
    amount: float
    tos: int = BULK
    segment_bytes: int = 1448


class Scenario(NamedTuple):
    # Arguments of `tc`, without `add dev NAME`.
    commands: list[str]
    # The queue that each type of service goes to, by its name in the agent's reports.
    queues: Mapping[int, str]
    flows: list[Flows]
    # Whether senders hand over GSO packets of many segments.
    gso: bool = False


class Conditions(NamedTuple):
    rate_bps: int
    round_trip_ms: int
    long_flows: int
    short_load: float
    seed: int


CONDITIONS = {
    "tune": Conditions(4_000_000, 20, 3, 0.6, seed=1),
    "held-out": Conditions(5_000_000, 35, 4, 0.7, seed=1001),
}


def scenarios(conditions: Conditions) -> dict[str, Scenario]:
    rate = conditions.rate_bps
    fifo = f"pfifo limit {round(_BUFFER_SECONDS * rate / 8 / FRAME_BYTES)}"

    def steer(tos: int, leaf: str, parent: str = "1:") -> str:
        return f"filter parent {parent} protocol ip u32 match ip tos {tos} 0xfc flowid {leaf}"

    def htb(leaf: str, root: str = "") -> list[str]:
        return [
            f"qdisc root handle 1: {root} htb default 30",
            f"class parent 1: classid 1:1 htb rate {rate}",
            f"class parent 1:1 classid 1:10 htb rate {rate // 8} ceil {rate} prio 0 quantum 1514",
            f"class parent 1:1 classid 1:30 htb rate {rate // 2} ceil {rate} prio 2 quantum 1514",
            f"qdisc parent 1:10 {leaf}",
            f"qdisc parent 1:30 {leaf}",
            steer(VOICE, "1:10"),
        ]

    def shaped(leaf: str) -> list[str]:
        return [
            "qdisc root handle 1: htb default 1",
            f"class parent 1: classid 1:1 htb rate {rate} quantum 1514",
            f"qdisc parent 1:1 handle 2: {leaf}",
        ]

    def cake(options: str) -> list[str]:
        return [f"qdisc root cake bandwidth {rate} {options}"]

    tbf = f"qdisc root handle 1: tbf rate {rate} burst 1600 latency {_BUFFER_SECONDS}s"
    prio = [
        tbf,
        "qdisc parent 1:1 handle 2: prio bands 2 priomap" + " 1" * 16,
        f"qdisc parent 2:1 {fifo}",
        f"qdisc parent 2:2 {fifo}",
        steer(VOICE, "2:1", "2:"),
    ]
    hfsc = [
        "qdisc root handle 1: hfsc default 30",
        f"class parent 1: classid 1:1 hfsc ls m2 {rate} ul m2 {rate}",
        f"class parent 1:1 classid 1:10 hfsc sc m2 {rate // 4}",
        f"class parent 1:1 classid 1:30 hfsc ls m2 {rate * 3 // 4}",
        f"qdisc parent 1:10 {fifo}",
        f"qdisc parent 1:30 {fifo}",
        steer(VOICE, "1:10"),
    ]
    capped = [
        *htb(fifo),
        f"class parent 1:1 classid 1:20 htb rate {rate // 4} prio 1 quantum 1514",
        "qdisc parent 1:20 pfifo limit 30",
        steer(VIDEO, "1:20"),
    ]
    leaves = {VOICE: "1:10", VIDEO: "1:20", BULK: "1:30"}
    tins = {VOICE: "Voice", BULK: "Best Effort"}

    def single(name: str) -> dict[int, str]:
        return {VOICE: name, BULK: name}

    long, short = Flows("long", conditions.long_flows), Flows("short", conditions.short_load)
    schedulers = {
        "cake": (cake("diffserv3"), tins),
        "htb-fq_codel": (htb("fq_codel"), leaves),
        "htb-fifo": (htb(fifo), leaves),
        "prio": (prio, {VOICE: "2:1", BULK: "2:2"}),
        "hfsc": (hfsc, leaves),
        "fq_codel": (shaped("fq_codel"), single("1:1")),
    }
    found = {
        f"{name}-{flows.kind}": Scenario(commands, queues, [flows])
        for flows in (short, long)
        for name, (commands, queues) in schedulers.items()
    }
    small = long._replace(segment_bytes=400)
    return found | {
        "capped-short": Scenario(
            capped, leaves, [Flows("short", 0.15, VIDEO), Flows("short", 0.4)]
        ),
        "capped-long": Scenario(capped, leaves, [long._replace(tos=VIDEO)]),
        "gso-short": Scenario(htb(fifo), leaves, [short], gso=True),
        "gso-one-class-short": Scenario(shaped(fifo), single(""), [short], gso=True),
        "gso-one-class-long": Scenario(shaped(fifo), single(""), [long], gso=True),
        "gso-long": Scenario(htb("fq_codel"), leaves, [long], gso=True),
        "cake-atm-long": Scenario(cake("diffserv3 atm overhead 44 mpu 96"), tins, [small]),
        "cake-ingress-udp": Scenario(cake("diffserv3 ingress"), tins, [Flows("udp", 1.2)]),
        "stab-long": Scenario(htb(fifo, "stab linklayer atm overhead 40"), leaves, [small]),
        "fq-maxrate-long": Scenario(shaped(f"fq maxrate {rate // 6}"), single("1:1"), [long]),
        "cake-besteffort-short": Scenario(cake("besteffort"), single("Tin 0"), [short]),
        "sfq-short": Scenario([tbf, "qdisc parent 1:1 sfq"], single("sfq"), [short]),
        "fifo-short": Scenario([tbf], single(""), [short]),
    }
