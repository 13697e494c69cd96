"""What the agent costs on 16 links, at 10 samples a second, published to Mosquitto. Needs root.

    python -m benchmarks.agent [--beside FOLDER]

FOLDER is another checkout, whose agent then samples the same links during the same seconds. Every
link carries a little traffic. Agents at the far ends answer the probes, and send their own.
"""

import argparse
import socket
import subprocess
import sys
import time
from contextlib import redirect_stdout
from pathlib import Path

import psutil

from tests.support.mosquitto import Mosquitto
from tests.support.netns import Host, Lab
from tests.support.polling import wait_for

LINKS, SECONDS = 16, 30
HERE = Path(__file__).resolve().parents[1]
FIFO = ["qdisc add dev {} root tbf rate 10mbit burst 1600 limit 150000"]
THREE_CLASSES = [
    "qdisc add dev {} root handle 1: htb default 12",
    "class add dev {} parent 1: classid 1:1 htb rate 10mbit",
    *(
        f"class add dev {{}} parent 1:1 classid 1:1{n} htb rate 2mbit ceil 10mbit prio {n}"
        for n in range(3)
    ),
]


class Agent:
    def __init__(self, host: Host, checkout: Path, node: str, flags: list[str]) -> None:
        command = sys.executable, "-m", "daemon", "agent", "--node", node, *flags
        self.topic = f"linkdelay/v1/state/{node}"
        self.process = psutil.Process(
            host.start(*command, cwd=checkout, stderr=subprocess.DEVNULL).pid
        )

    def cpu_seconds(self) -> float:
        return sum(self.process.cpu_times()[:2])


def measure(title: str, qdiscs: list[str], probing: bool, beside: Path | None) -> list[str]:
    rows = []
    # The broker's helper prints its log when it stops.
    with Lab() as lab, redirect_stdout(None):
        near, far = lab.host("near"), lab.host("far")
        names = [f"eth{number}" for number in range(LINKS)]
        addresses = [lab.connect(near, far, (name, name))[1] for name in names]
        for name in names:
            for command in qdiscs:
                near.run("tc " + command.format(name))
        flags = [f"-i{name}{',probe=true' * probing}" for name in names]
        if probing:
            command = sys.executable, "-m", "daemon", "agent", "--jsonl", "--node", "far", *flags
            far.start(*command, cwd=HERE, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        with near.entered(), Mosquitto(lab.folder) as broker, broker.client() as client:
            client.subscribe("linkdelay/v1/state/+")
            agents = {"this": Agent(near, HERE, "this", ["--broker", broker.url, *flags])}
            if beside:
                agents["other"] = Agent(near, beside, "other", ["--broker", broker.url])
            topics = {each.topic for each in agents.values()}
            wait_for(lambda: topics == {e.topic for e in client.messages[-10:]}, "reports")
            _send_traffic(addresses, seconds=5)
            client.messages.clear()
            before = {name: each.cpu_seconds() for name, each in agents.items()}
            seconds = _send_traffic(addresses, SECONDS)
            for name, agent in agents.items():
                core = (agent.cpu_seconds() - before[name]) / seconds
                megabytes = agent.process.memory_info().rss / 1e6
                hertz = sum(each.topic == agent.topic for each in client.messages) / seconds
                rows.append(f"{title:28} {name:8} {core:9.2%} {megabytes:6.0f} {hertz:12.1f}")
    return rows


def _send_traffic(addresses: list[str], seconds: float) -> float:
    """Twenty packets a second on each link, so that the counters change between samples."""
    started = time.monotonic()
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as out:
        while time.monotonic() < started + seconds:
            for address in addresses:
                out.sendto(bytes(1000), (address, 9))
            time.sleep(0.05)
    return time.monotonic() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--beside", type=Path, metavar="FOLDER", help="its agent does not probe")
    beside = parser.parse_args().beside
    print(f"{'links':28} {'agent':8} {'of a core':>9} {'MB':>6} {'reports / s':>12}")
    for case in (
        ("tbf", FIFO, False),
        ("htb with 3 classes", THREE_CLASSES, False),
        ("htb with 3 classes, probed", THREE_CLASSES, True),
    ):
        print(*measure(*case, beside), sep="\n", flush=True)


if __name__ == "__main__":
    main()
