"""One load, put on the daemon or on mqtt-exporter."""

import contextlib
import re
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from benchmarks.load.clients import query
from benchmarks.load.publisher import Publisher
from benchmarks.load.reports import KINDS
from tests.support.daemon import Daemon
from tests.support.mosquitto import Mosquitto
from tests.support.processes import Server, free_port
from tests.support.web import fetch

FULL_WINDOW_SECONDS = 65
SETTLE_SECONDS = 15
INTERVAL_SECONDS = 5

# The command that starts a version of linkdelay.
Program = tuple[str, ...]


@dataclass(frozen=True)
class Load:
    nodes: int
    links: int = 10
    hertz: float = 2
    routes_per_second: float = 50
    kind: str = "bundle"
    # Whether one more client repeats a slow route query.
    rival: bool = False

    def publisher(self, broker: Mosquitto) -> Publisher:
        return Publisher(broker.port, self.nodes, self.links, KINDS[self.kind], self.hertz)


@dataclass(frozen=True)
class Result:
    start_seconds: float
    sent: int
    accepted: int
    core: float
    megabytes: float
    samples_per_cpu_second: float
    route_seconds: np.ndarray
    tick_seconds: float
    cost_bytes_per_link_second: float


def run_daemon(program: Program, load: Load, seconds: float) -> Result:
    """With default settings, measured once the windows are full."""
    with _broker() as (folder, broker):
        started = time.monotonic()
        with _running(Daemon(folder, "--broker", broker.url, program=program)) as daemon:
            daemon.wait_until_ready()
            start_seconds = time.monotonic() - started
            with load.publisher(broker) as publisher:
                time.sleep(FULL_WINDOW_SECONDS)
                cost_bytes = _own(daemon, "cost_sent_bytes_total")
                sent, used, started = publisher.sent.value, _cpu(daemon), time.monotonic()
                routes = query(daemon.url, load.nodes, seconds, load.routes_per_second, load.rival)
                sent, used = publisher.sent.value - sent, _cpu(daemon) - used
                core, tick = used / (time.monotonic() - started), _own(daemon, "tick_seconds")
                cost_bytes = _own(daemon, "cost_sent_bytes_total") - cost_bytes
                publisher.hertz.value = 0
                time.sleep(5)
            accepted = int(_own(daemon, 'reports_total{result="accepted"}'))
            total = publisher.sent.value
            rate = sent * accepted / total * load.links / used
            shared = cost_bytes / (load.nodes * load.links * seconds)
            return Result(
                start_seconds, total, accepted, core, _peak(daemon), rate, routes, tick, shared
            )


def run_cold_start(program: Program, load: Load) -> dict[str, float]:
    """A daemon that starts while all nodes are already reporting."""
    with (
        _broker() as (folder, broker),
        load.publisher(broker),
        _running(Daemon(folder, "--broker", broker.url, program=program)) as daemon,
    ):
        time.sleep(2 * INTERVAL_SECONDS)
        answers = (daemon.get("/v1/routes", {"from": f"n{n}"}) for n in range(0, load.nodes, 20))
        routable = [each.status == 200 and bool(each.json["routes"]) for each in answers]
        time.sleep(20)
        return {
            "% of nodes routable after two intervals": 100 * float(np.mean(routable)),
            "reports shed": _own(daemon, 'reports_total{result="shed"}'),
            "reports accepted": _own(daemon, 'reports_total{result="accepted"}'),
        }


def run_overload(load: Load, flood_hertz: float) -> Iterator[tuple[str, dict[str, float]]]:
    """The usual load, then a flood, then the usual load again."""
    phases = ("before", load.hertz), ("flood", flood_hertz), ("after", load.hertz)
    counters = {name: f'reports_total{{result="{name}"}}' for name in ("accepted", "shed")}
    with (
        _broker() as (folder, broker),
        _running(Daemon(folder, "--broker", broker.url)) as daemon,
        load.publisher(broker) as publisher,
    ):
        time.sleep(FULL_WINDOW_SECONDS - SETTLE_SECONDS)
        for phase, hertz in phases:
            publisher.hertz.value = hertz
            time.sleep(SETTLE_SECONDS)
            before = {name: _own(daemon, series) for name, series in counters.items()}
            sent, started = publisher.sent.value, time.monotonic()
            routes = query(daemon.url, load.nodes, 30, load.routes_per_second)
            counts = {name: _own(daemon, counters[name]) - before[name] for name in counters}
            counts["sent"], took = publisher.sent.value - sent, time.monotonic() - started
            asked = time.monotonic()
            daemon.get("/metrics")
            scrape_seconds = time.monotonic() - asked
            yield (
                phase,
                {
                    **{f"{name}/s": count / took for name, count in counts.items()},
                    "stale links": _own(daemon, 'known_links{status="stale"}'),
                    "report lag ms": 1e3 * _own(daemon, "report_lag_seconds"),
                    "tick ms": 1e3 * _own(daemon, "tick_seconds"),
                    "route p99 ms": 1e3 * np.quantile(routes, 0.99),
                    "scrape ms": 1e3 * scrape_seconds,
                    "peak MB": _peak(daemon),
                },
            )


def run_exporter(load: Load, seconds: float) -> float:
    """Link samples per CPU second for mqtt-exporter, which only sets gauges. It is not scraped."""
    with _broker() as (folder, broker):
        port = free_port()
        settings = {
            "MQTT_ADDRESS": "127.0.0.1",
            "MQTT_PORT": str(broker.port),
            "PROMETHEUS_ADDRESS": "127.0.0.1",
            "PROMETHEUS_PORT": str(port),
            "LOG_LEVEL": "WARNING",
        }
        command = [Path(sys.executable).with_name("mqtt-exporter")]
        with (
            _running(Server(command, port, folder / "exporter.log", settings)) as exporter,
            load.publisher(broker) as publisher,
        ):
            # Its series are made during the first reports, which is not held against it.
            time.sleep(10)
            sent, used = publisher.sent.value, _cpu(exporter)
            time.sleep(seconds)
            sent, used = publisher.sent.value - sent, _cpu(exporter) - used
            publisher.hertz.value = 0
            time.sleep(2)
            counts = re.findall(
                r"^mqtt_message_total\S+ (\S+)", fetch(f"http://127.0.0.1:{port}").text, re.M
            )
            return sent * sum(map(float, counts)) / publisher.sent.value * load.links / used


@contextlib.contextmanager
def _broker() -> Iterator[tuple[Path, Mosquitto]]:
    with tempfile.TemporaryDirectory() as name, _running(Mosquitto(Path(name))) as broker:
        yield Path(name), broker


@contextlib.contextmanager
def _running(server):
    """Unlike the server's own `with`, this does not print its log."""
    try:
        server.start()
        yield server
    finally:
        server.kill()


def _cpu(server: Server) -> float:
    return sum(psutil.Process(server.process.pid).cpu_times()[:2])


def _peak(server: Server) -> float:
    status = Path(f"/proc/{server.process.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s+(\d+)", status)[1]) * 1024 / 1e6


def _own(daemon: Daemon, series: str) -> float:
    return float(daemon.get("/metrics").text.split(f"\nlinkdelay_{series} ")[1].split("\n", 1)[0])
