"""The life of the process: signals, pauses, clocks, dying tasks and systemd."""

import asyncio
import json
import os
import select
import signal
import socket
import time

import pytest

from daemon import service
from daemon.common.errors import UserError
from daemon.common.process import supervise
from daemon.config import load_config
from estimator import Settings, Snapshot
from tests.support.daemon import Daemon, connected, patched
from tests.support.polling import eventually, wait_for
from tests.support.reports import link, report, reporting
from tests.support.web import fetch


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_stops_it_cleanly_with_clients_connected(tmp_path, number):
    with (
        connected(tmp_path) as (broker, daemon, _),
        socket.create_connection(("127.0.0.1", daemon.port)) as client,
    ):
        client.sendall(b"GET /met")
        daemon.process.send_signal(number)
        assert daemon.process.wait(40) == 0
        assert [line.split()[1] for line in daemon.log.splitlines()] == ["info:"] * 3
        wait_for(lambda: " disconnected." in broker.log, "an orderly goodbye")


def test_without_a_source_it_says_so_in_json_and_tells_systemd(tmp_path):
    name = f"linkdelay-test-{os.getpid()}"
    variables = {"NOTIFY_SOCKET": f"@{name}", "WATCHDOG_USEC": "300000"}
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{name}")
        systemd.settimeout(40)
        with Daemon(tmp_path, "--log-format", "json", env=variables) as daemon:
            assert [systemd.recv(99) for _ in range(3)] == [b"READY=1", *[b"WATCHDOG=1"] * 2]
            daemon.wait_until_unready("no source is configured")
            entries = [json.loads(line) for line in daemon.log.splitlines()]
            assert [entry["level"] for entry in entries[:2]] == ["info", "warning"]
            assert "--broker" in entries[1]["message"]
            # The socket holds only ten notices, and one that finds it full is dropped.
            while select.select([systemd], [], [], 0)[0]:
                systemd.recv(99)
            daemon.process.terminate()
            wait_for(lambda: systemd.recv(99) == b"STOPPING=1")


def test_a_reload_applies_a_good_config_keeps_the_windows_and_refuses_a_bad_one(tmp_path):
    base = "stale_after_seconds = 600\nwindow_seconds = 600\n"
    static = base + '[[links]]\nnode = "a"\nlink = "l"\npropagation_seconds = "100ms"\n'

    def delay_of_next_report(queue):
        accepted = daemon.reports("accepted")
        daemon.wait_for_ticks()
        client.report(report("a", link(queue=queue)))
        wait_for(lambda: daemon.reports("accepted") > accepted)
        daemon.wait_for_ticks()
        return daemon.link("a", "l")["delay_seconds"]

    with connected(tmp_path, config=base) as (_, daemon, client):
        assert delay_of_next_report(1) == pytest.approx(0.02)
        daemon.reload(static + '[mqtt]\nnodes = ["z"]')
        daemon.wait_for_log("these changes need a restart: mqtt.nodes\n")
        assert delay_of_next_report(2) == pytest.approx(0.13)

        daemon.reload("windw_seconds = 1")
        assert "did you mean 'window_seconds'" in daemon.log
        assert daemon.metric("linkdelay_config_reload_ok") == 0
        assert delay_of_next_report(3) == pytest.approx(0.14)
        samples = daemon.get("/v1/links/a/l/explain").json["samples"]
        assert samples["backlog_packets"] == [1, 2, 3]
        daemon.reload(static)
        assert daemon.metric("linkdelay_config_reload_ok") == 1


def test_after_a_pause_old_reports_do_not_pass_for_fresh(tmp_path):
    config = "stale_after_seconds = 1\nforget_after_seconds = 600\nmqtt.timeout_seconds = 0.7"
    with (
        connected(tmp_path, config=config) as (_, daemon, client),
        reporting(client, lambda: report("alive")),
    ):
        with reporting(client, lambda: report("dying")):
            wait_for(lambda: len(daemon.links()) == 2)
        with daemon.frozen():
            os.waitpid(daemon.process.pid, os.WUNTRACED)
            client.report(report("dying", link("last word")))
            time.sleep(1.5)
            resumed = time.time()

        def recovered():
            alive = daemon.link("alive", "l")
            return alive["ts"] > resumed and alive["status"] == "ok"

        wait_for(recovered)
        daemon.wait_for_ticks()
        assert daemon.link("dying", "l")["status"] == "stale"
        assert not daemon.link("dying", "last word")


def test_steps_of_the_wall_clock_move_only_the_stamps(tmp_path):
    offset = tmp_path / "offset"
    offset.touch()
    # The file's size is the step, in hours from a day back.
    code = f"""import os, time
real = time.time
time.time = lambda: real() + 3600 * (os.stat({str(offset)!r}).st_size - 24)"""
    with connected(tmp_path, "--stale-after", 600, program=patched(code)) as (_, daemon, client):
        client.report(report("a", link(queue=3)))
        for hours in (0, 48, 5):
            os.truncate(offset, hours)
            now = pytest.approx(time.time() + 3600 * (hours - 24), abs=600, rel=0)
            wait_for(lambda now=now: daemon.link("a", "l").get("ts") == now)
            daemon.wait_for_ticks()
            estimate = daemon.link("a", "l")
            assert (estimate["status"], estimate["delay_seconds"]) == ("ok", pytest.approx(0.04))


@pytest.mark.parametrize(
    "victim", ["estimator:Engine.observe", "daemon.sources.intake.inbox:Intake.put_payload"]
)
def test_a_task_that_dies_takes_the_process_down(tmp_path, victim):
    module, method = victim.split(":")
    code = f"import {module} as module\nmodule.{method} = lambda *_, **__: 1 / 0"
    with connected(tmp_path, program=patched(code)) as (_, daemon, client):
        client.report(report())
        assert daemon.process.wait(40) == 1
        assert "ZeroDivisionError" in daemon.log


async def test_a_job_that_returns_is_a_failure_and_stages_stop_in_order():
    stopped = []

    async def job(name):
        try:
            await asyncio.Future()
        finally:
            stopped.append(f"{name} begins")
            await asyncio.sleep(0.01)
            stopped.append(f"{name} ends")

    with pytest.raises(RuntimeError, match="'quitter' ended"):
        await supervise(
            {"output": job("output")}, {"x": job("source"), "quitter": asyncio.sleep(0)}
        )
    assert stopped == ["output begins", "output ends", "source begins", "source ends"]


async def test_an_overdue_snapshot_is_not_served():
    class Failing:
        async def run(self, snapshots):
            await stop.wait()
            raise UserError("enough")

    stop = asyncio.Event()
    config = load_config(flags={"http.listen": "127.0.0.1:0", "interval_seconds": 600})
    daemon = service.Daemon(config, outputs=[Failing()])
    daemon.snapshots.publish(Snapshot(now=time.monotonic() - 60, ts=0, settings=Settings()))
    task = asyncio.create_task(daemon.run())
    query = asyncio.create_task(asyncio.to_thread(fetch, f"{daemon.server.url}/v1/costs"))
    await eventually(lambda: daemon.server.clients)
    ready = await asyncio.to_thread(fetch, f"{daemon.server.url}/readyz")
    assert "the tick is overdue" in ready.json["error"]
    daemon.snapshots.publish(Snapshot(now=time.monotonic(), ts=0, settings=Settings(), nodes="a"))
    assert (await query).json["costs"] == {"a": {"a": 0}}
    stop.set()
    with pytest.raises(UserError, match="enough"):
        await task
