"""Faults that the local queue cannot see. The truth is the one-way delay of light UDP traffic."""

import json
import time
from pathlib import Path

import numpy as np

from benchmarks.probes.agents import lose, replay, start_agent, start_tcp
from benchmarks.probes.tunnel import Tunnel
from tests.support.netns import Lab

INTERVAL_SECONDS = 5
# The faults start after the first of these times. The tunnel's path changes after each.
QUIET_SECONDS, PHASE_SECONDS = 20, 60
TUNNEL_SECONDS = 0.03, 0.045, 0.01
# The links with a hidden bottleneck: its rate, and the rate of the shaper before it. No agent
# answers on `echo-modem`. TCP fills each, except that another host's UDP fills `shared-modem`.
MODEMS = {
    "modem": (1e6, 3e6),
    "fast-modem": (20e6, 50e6),
    "echo-modem": (1e6, 3e6),
    "shared-modem": (1e6, 3e6),
}
# The links whose far end drops a share of what arrives.
DROPS = {"drop30": 30, "drop100": 100}


def record(folder: Path) -> None:
    with Lab() as lab:
        a, b, middle = map(lab.host, ("a", "b", "middle"))
        tunnel = Tunnel(a, b, "tunnel", TUNNEL_SECONDS[0])
        far = {"tunnel": tunnel.addresses[1]}
        for name in DROPS:
            far[name] = lab.connect(a, b, (name, name))[1]
            for host in (a, b):
                host.tbf(name, rate_bps=3e6)
        for name, rates in MODEMS.items():
            far[name] = _connect_by_modem(a, middle, b, name, *rates)
        start_agent(b, folder, *(f"{name},probe=true" for name in far if name != "echo-modem"))
        start_agent(a, folder, *(f"{name},probe=true" for name in far))
        seconds = QUIET_SECONDS + 2 * PHASE_SECONDS
        receivers = {name: b.receive() for name in ("tunnel", *MODEMS)}
        for name, receiver in receivers.items():
            a.send(far[name], receiver.port, rate_bps=32e3, seconds=seconds, frame_bytes=200)

        time.sleep(QUIET_SECONDS)
        starts = {}
        for name in MODEMS:
            if name == "shared-modem":
                middle.send(far[name], b.receive().port, rate_bps=1.3e6, seconds=seconds)
            else:
                start_tcp(a, b, far[name], seconds)
            starts[name] = time.time()
        for name, percent in DROPS.items():
            lose(b, name, percent)
            starts[name] = time.time()
        starts["tunnel"] = time.time()
        for tunnel.delay_seconds in TUNNEL_SECONDS[1:]:
            time.sleep(PHASE_SECONDS)
        (folder / "starts.json").write_text(json.dumps(starts))
        np.savez(folder / "packets", **{name: each.packets() for name, each in receivers.items()})


def _connect_by_modem(a, middle, b, name: str, hidden_bps: float, shaped_bps: float) -> str:
    """The modem is a bridge with half a second of buffer towards `b`. It gives `b`'s address."""
    subnet = next(a.lab.numbers)
    middle.run(f"ip link add {name} up type bridge mcast_snooping 0")
    middle.run(f"ip address add 10.79.{subnet}.5/24 dev {name}")
    for number, host in enumerate((a, b), 1):
        port = f"{name}-{host.name}"
        host.run(f"ip link add {name} gso_max_segs 1 type veth peer {port} netns {middle.path}")
        middle.run(f"ip link set {port} master {name} up")
        host.run(f"ip address add 10.79.{subnet}.{number}/30 dev {name}")
        host.run(f"ip link set {name} up")
        host.tbf(name, rate_bps=shaped_bps, burst_bytes=int(shaped_bps / 400))
    b.run(f"ip route add 10.79.{subnet}.5 dev {name}")
    limit, burst = int(hidden_bps / 16), int(hidden_bps / 400)
    middle.tbf(f"{name}-b", rate_bps=hidden_bps, limit_bytes=limit, burst_bytes=burst)
    return f"10.79.{subnet}.2"


def score(folder: Path) -> None:
    starts = json.loads((folder / "starts.json").read_text())
    packets, estimates = np.load(folder / "packets.npz"), replay(folder, INTERVAL_SECONDS)

    def rows(name: str, after: float = 0, until: float = 2 * PHASE_SECONDS, node: str = "a"):
        """The link's estimates in these seconds since its fault started."""
        own = (each for each in estimates if (each["node"], each["link"]) == (node, name))
        return [each for each in own if after <= each["ts"] - starts[name] <= until]

    def first(name: str, condition, after: float = 0) -> str:
        found = next(filter(condition, rows(name, after)), None)
        return f"after {found['ts'] - starts[name] - after:.1f} s" if found else "never"

    def delays(name: str, since: float, until: float) -> np.ndarray:
        sent, delay = packets[name]
        return delay[(since < sent) & (sent <= until)]

    for phase, after in enumerate((-QUIET_SECONDS, 0, PHASE_SECONDS)):
        until = phase * PHASE_SECONDS
        truth = delays("tunnel", starts["tunnel"] + after + 1, starts["tunnel"] + until - 1).min()
        measured = rows("tunnel", after, until)[-1]["propagation_seconds"]

        def is_close(row, truth=truth):
            return abs((row["propagation_seconds"] or 0) / truth - 1) < 0.05

        print(
            f"tunnel: {truth * 1e3:.2f} ms, measured as {measured * 1e3:.2f} ms,"
            f" within 5% {first('tunnel', is_close, after)}"
        )
    for name in MODEMS:
        settled = rows(name, 2 * INTERVAL_SECONDS)
        truth = np.array(
            [delays(name, row["ts"] - INTERVAL_SECONDS, row["ts"]).mean() for row in settled]
        )
        propagation = max(row["propagation_seconds"] for row in settled)
        errors = abs(np.array([row["delay_seconds"] for row in settled]) / truth - 1)
        print(
            f"{name}: {truth.mean() * 1e3:.0f} ms; error of an interval: median"
            f" {np.median(errors):.1%}, worst {errors.max():.1%},"
            f" {(errors > 0.15).sum()} of {len(errors)} above 15%;"
            f" propagation at most {propagation * 1e3:.3f} ms"
        )
        if back := rows(name, node="b"):
            worst = max(row["hidden_delay_seconds"] for row in back)
            print(f"  the other direction: at most {worst * 1e3:.3f} ms of hidden delay")
    loss = [row["loss"] for row in rows("drop30", 15)]
    print(
        f"drop30: hidden_loss {first('drop30', lambda row: 'hidden_loss' in row['warnings'])};"
        f" from 15 s on, loss {min(loss):.0%} to {max(loss):.0%}\n"
        f"  the other direction: at most {max(row['loss'] for row in rows('drop30', node='b')):.0%}"
    )
    print(
        f"drop100: hidden_loss {first('drop100', lambda row: 'hidden_loss' in row['warnings'])},"
        f" down {first('drop100', lambda row: row['status'] == 'down')}"
    )
