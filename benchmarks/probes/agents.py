"""Agents that record their reports, TCP traffic, loss, and the estimates that a replay gives."""

import heapq
import json
import subprocess
from pathlib import Path

from tests.daemon.sources.probe.agents import drop
from tests.support.daemon import LINKDELAY
from tests.support.polling import wait_for


def start_agent(
    host, folder: Path, *interfaces: str, config: Path | None = None
) -> subprocess.Popen:
    """Each interface is given as for `--interface`. It returns once the agent reports."""
    recording = folder / f"{host.name}.jsonl"
    flags = [word for interface in interfaces for word in ("-i", interface)]
    flags += ["--config", str(config)] if config else []
    with recording.open("ab") as out, recording.with_suffix(".log").open("ab") as log:
        size = recording.stat().st_size
        command = *LINKDELAY, "agent", "--jsonl", "--node", host.name, *flags
        agent = host.start(*command, stdout=out, stderr=log)
    wait_for(lambda: recording.stat().st_size > size, "a report", seconds=120)
    return agent


def start_tcp(sender, receiver, address: str, seconds: float, *flags: str) -> None:
    """One CUBIC flow, unless iperf3's `flags` say otherwise."""
    port = 5200 + next(sender.lab.numbers)
    receiver.start("iperf3", "-s", "-i0", "-p", port, stdout=subprocess.DEVNULL)
    wait_for(lambda: receiver.run(f"ss -Hltn sport = {port}"), "iperf3")
    command = "iperf3", "-c", address, "-p", port, "-C", "cubic", "-i0", "-t", int(seconds)
    sender.start(*command, *flags, stdout=subprocess.DEVNULL)


def lose(host, interface: str, percent: int) -> None:
    """Drop a share of what arrives on the interface, at random."""
    drop(host, f"ingress device {interface}", f"numgen random mod 100 <= {percent - 1}", "netdev")


def replay(folder: Path, interval_seconds: float = 5) -> list[dict]:
    """The estimates of one daemon that receives the reports of all the folder's agents."""
    merged = heapq.merge(*map(_timed_lines, folder.glob("*.jsonl")))
    command = [*LINKDELAY, "replay", "-", "--format", "jsonl", "--interval", str(interval_seconds)]
    reports = b"".join(line for _, line in merged)
    done = subprocess.run(command, input=reports, stdout=subprocess.PIPE, check=True)
    return [json.loads(line) for line in done.stdout.splitlines()]


def _timed_lines(recording: Path):
    with recording.open("rb") as lines:
        yield from ((json.loads(line)["ts"], line) for line in lines if line.endswith(b"\n"))
