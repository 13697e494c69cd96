import gzip
import json
import os
import resource
import subprocess
import time
from contextlib import contextmanager

import msgspec
import pytest

from tests.daemon.recordings.support import T0, read, report
from tests.support.daemon import LINKDELAY, linkdelay
from tests.support.mosquitto import Mosquitto
from tests.support.polling import wait_for
from tests.support.processes import free_port

TOPIC = "linkdelay/v1/state/a"


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


@contextmanager
def recording(broker, *arguments, **options):
    command = [*LINKDELAY, "record", "--broker", broker.url, *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, **pipes, **options) as process, broker.client() as client:
        try:
            # A retained report may be logged before the connection is.
            process.first_log = b""
            while b"connected" not in process.first_log:
                line = os.read(process.stderr.fileno(), 4096)
                assert line, process.first_log
                process.first_log += line
            yield process, client
        finally:
            process.kill()


def test_it_saves_what_the_daemon_would_take_as_it_was_sent(broker):
    with broker.client() as client:
        client.report(report(T0), retain=True)
    extra = {**report(T0 + 1), "vendor": {"serial": 2**70, "ts": "ü"}}
    extra["links"][0]["probes"] = {"results": [{"round_trip_seconds": 0.06}, {"lost": "back"}]}
    extra["links"][0]["lines"][0]["queues"] = [{"queue": "voice", "priority": 0, "drops": 2**63}]
    started = time.time()
    with recording(broker, "--count", 3, "--gzip") as (process, client):
        client.publish(TOPIC, "not JSON")
        client.publish(TOPIC, json.dumps(report(T0, "impostor")))
        client.publish(TOPIC, json.dumps(extra, indent=2))
        client.publish(TOPIC, json.dumps([report(None), {**report(0), "ts": None}, report(T0)]))
        out, log = process.communicate(timeout=60)
    first, second, third = map(json.loads, gzip.decompress(out).splitlines())
    assert (first, second) == (extra, report(second["ts"]))
    assert msgspec.to_builtins(read(out)[0][0].links) == extra["links"]
    assert started < second["ts"] < third["ts"] < time.time()
    log = process.first_log + log
    assert all(word in log for word in (b"retained", b"malformed", b"wrong_node", b"saved 3"))
    assert process.returncode == 0


@pytest.mark.parametrize("signal", ["kill", "terminate"])
def test_what_was_written_outlives_a_signal(broker, tmp_path, signal):
    file = tmp_path / "a.gz"
    with recording(broker, file) as (process, client):
        for second in range(5):
            client.report(report(T0 + second))
        wait_for(lambda: len(read(file.read_bytes())[0]) == 5)
        getattr(process, signal)()
        process.wait(60)
    reports, shown = read(file.read_bytes())
    assert [each.ts - T0 for each in reports] == [0, 1, 2, 3, 4]
    assert ["cut short" in each for each in shown] == [True] * (signal == "kill")


@pytest.mark.parametrize("name", ["a.jsonl", "a.jsonl.gz"])
def test_out_of_space_it_fails_and_what_was_written_replays(broker, tmp_path, name):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))

    file = tmp_path / name
    # The limit would make Python leave cut bytecode files behind.
    options = {"preexec_fn": limit_files, "env": {**os.environ, "PYTHONDONTWRITEBYTECODE": "1"}}
    with recording(broker, file, **options) as (process, client):
        for second in range(200):
            client.report(report(T0 + second))
        _, log = process.communicate(timeout=60)
    reports, shown = read(file.read_bytes())
    assert (process.returncode, b"File too large" in log) == (1, True)
    assert len(reports) >= 5
    assert [each.ts - T0 for each in reports] == list(range(len(reports)))
    assert all("cut short" in each for each in shown)


def test_it_overwrites_only_when_forced_and_ends_on_time_without_a_broker(tmp_path):
    file = tmp_path / "a.jsonl"
    file.write_text("precious")
    arguments = ("record", file, "--broker", f"127.0.0.1:{free_port()}", "--duration", "200ms")
    done = linkdelay(*arguments)
    assert (done.returncode, "--force" in done.stderr, file.read_text()) == (1, True, "precious")
    done = linkdelay(*arguments, "--force")
    assert (done.returncode, "never reached" in done.stderr, file.read_text()) == (1, True, "")
