"""What it takes one daemon's engine to learn 100,000 links from cost messages."""

import re
import resource
import time

import msgspec
import numpy as np

from benchmarks.load.reports import Nodes
from daemon.common.process import quieten_collector
from estimator import Engine, decode_reports
from estimator.fleet.advertiser import Advertiser
from estimator.fleet.message import decode_message

NODES, LINKS = 10_000, 10


def one_message() -> bytes:
    engine, node = Engine(), Nodes(1, LINKS)
    for number in range(1, 121):
        (report,) = decode_reports(node.payload(0, number / 2, node.advance(0.5)[0]))
        engine.observe(report)
    ((_, message),) = Advertiser("linkdelay-0123456789ab").due(engine.tick(60))
    return msgspec.json.encode(message)


def moved(message: bytes, node: int) -> bytes:
    """As another node would send it, with its links to random peers."""
    peers = iter(np.random.default_rng(node).integers(NODES, size=LINKS))
    message = re.sub(b'"peer":"n0"', lambda _: b'"peer":"n%d"' % next(peers), message)
    return message.replace(b'"node":"n0"', b'"node":"n%d"' % node)


def main() -> None:
    message, engine = one_message(), Engine()
    payloads = [moved(message, node) for node in range(NODES)]
    quieten_collector()
    started = time.process_time()
    for payload in payloads:
        engine.learn(decode_message(payload), now=0, ts=60)
    learned = time.process_time()
    # The first tick also loads scipy.
    links = len(engine.tick(5).links)
    ticking = time.process_time()
    engine.tick(10).network.costs("n0")
    tick_seconds = time.process_time() - ticking
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    print(
        f"{len(message) / LINKS:.0f} bytes a link; {links} links take {learned - started:.1f} CPU s"
        f" to learn, {tick_seconds:.2f} s a tick, and {megabytes:.0f} MB"
    )


if __name__ == "__main__":
    main()
