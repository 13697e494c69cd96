"""Debian's snmpd, which caches its counters for 3 s, through the SNMP example and the daemon.

The test stands in for Telegraf: it walks the OIDs that snmp.conf lists, and publishes the rows as
Telegraf's JSON. Beside them it reports the kernel's own counters, which no cache delays.
"""

import json
import os
import statistics
import time
import tomllib
from collections import defaultdict

import pytest

from tests.daemon.sources.telemetry.support import CONFIGS
from tests.support.daemon import connected
from tests.support.netns import lab
from tests.support.processes import installed

__all__ = ["lab"]

RATE_BPS, LOAD, FRAME_BYTES = 2e6, 0.7, 1000
# The preamble and the gap, which snmp.toml adds to each frame.
OVERHEAD_BYTES = 20
POLL_SECONDS, POLLS = 1.0, 42
TELEGRAF = tomllib.loads((CONFIGS / "snmp.conf").read_text())


def example_config():
    """A veth claims 10 Gbit/s. So the config gives the rate, as the example says to."""
    lines = (CONFIGS / "snmp.toml").read_text().splitlines()
    text = "\n".join(line for line in lines if '"ifHighSpeed"' not in line)
    return text.replace('line = "eth0",', f'line = "eth0", rate_bps = {RATE_BPS},')


def walk(host):
    """One poll, as the batch that Telegraf publishes."""
    [snmp] = TELEGRAF["inputs"]["snmp"]
    [table] = snmp["table"]
    now = round(time.time() * 1000)
    rows = defaultdict(
        lambda: {
            "name": table["name"],
            "timestamp": now,
            "tags": {snmp["agent_host_tag"]: "192.0.2.1"},
            "fields": {},
        }
    )
    for column in table["field"]:
        options = "-v2c", "-c", "test", "-m", "", "-Oqne", "-t", "10"
        answer = host.run([installed("snmpbulkwalk"), *options, "127.0.0.1", column["oid"]])
        for oid, value in map(str.split, answer.splitlines()):
            row = rows[oid.removeprefix(column["oid"])]
            if column.get("is_tag"):
                row["tags"][column["name"]] = value.strip('"')
            else:
                row["fields"][column["name"]] = int(value)
    return json.dumps({"metrics": list(rows.values())})


def fresh_report(host):
    with host.entered(), open("/proc/thread-self/net/dev") as table:  # noqa: PTH123
        [cells] = (row.split() for row in table if "eth0:" in row)
    line = {"line": "eth0", "rate_bps": RATE_BPS, "overhead_bytes": OVERHEAD_BYTES}
    line |= {"tx_bytes": int(cells[9]), "tx_packets": int(cells[10])}
    return {"node": "fresh", "ts": time.time(), "links": [{"link": "lon-par", "lines": [line]}]}


def start_snmpd(host):
    folder = host.lab.folder
    (folder / "snmpd.conf").write_text("rocommunity test 127.0.0.1\n")
    options = "-f", "-C", "-c", folder / "snmpd.conf", "-Lf", folder / "snmpd.log"
    environment = {**os.environ, "MIBS": "", "SNMP_PERSISTENT_DIR": str(folder)}
    host.start(installed("snmpd"), *options, "udp:127.0.0.1:161", env=environment)


def test_a_steady_link_behind_snmpds_cache_has_its_load_its_delay_and_the_idle_cost(lab, tmp_path):
    router, far = lab.host("router"), lab.host("far")
    _, address = lab.connect(router, far, names=("eth0", "eth1"))
    router.tbf("eth0", rate_bps=RATE_BPS)
    start_snmpd(router)
    counted_bps = LOAD * RATE_BPS * FRAME_BYTES / (FRAME_BYTES + OVERHEAD_BYTES)
    router.send(address, far.receive().port, rate_bps=counted_bps, seconds=200)
    topic = TELEGRAF["outputs"]["mqtt"][0]["topic"]
    polled, fresh, octets = [], [], set()
    with connected(tmp_path, "--interval", "1", config=example_config()) as (_, daemon, client):
        for _ in range(POLLS):
            batch = walk(router)
            client.publish(topic, batch)
            client.report(fresh_report(router))
            octets.add(json.loads(batch)["metrics"][-1]["fields"]["ifHCOutOctets"])
            time.sleep(POLL_SECONDS - time.monotonic() % POLL_SECONDS)
            links = daemon.links()
            polled.append(links.get(("lon", "lon-par")))
            fresh.append(links.get(("fresh", "lon-par")))
        # The loopback interface is in the table, and not in the config.
        assert "the line 'lo'" in daemon.log

    assert len(octets) < 0.75 * POLLS, "the counters must come from a cache"
    # Packets come at random, so one second's load varies by 5 points. Take the median.
    fresh_delay = statistics.median(each["delay_seconds"] for each in fresh[-20:])
    for link in polled[-6:]:
        assert link["status"] == "ok"
        assert link["utilization"] == pytest.approx(LOAD, abs=0.05)
        assert 0.5 < (link["delay_seconds"] - link["propagation_seconds"]) / fresh_delay < 2
    assert all(link["cost_seconds"] == link["idle_cost_seconds"] for link in polled if link)
