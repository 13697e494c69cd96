import contextlib
import json
import os
import pty
import subprocess
import sys
import zlib
from pathlib import Path

import pytest

from daemon.cli import replay_input as input_module
from daemon.cli.display.replay_plot import Plot
from daemon.common.errors import UserError
from tests.daemon.recordings.support import FIXTURES, T0, jsonl, report
from tests.support.daemon import LINKDELAY, linkdelay

EXAMPLE = Path(__file__).parents[3] / "examples" / "tcp-bottleneck.jsonl.gz"
PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}


@pytest.mark.parametrize("gzipped", [False, True])
def test_a_writer_may_wait_for_each_estimate_and_then_stop_reading(gzipped):
    packer = zlib.compressobj(wbits=31)
    command = [*LINKDELAY, "replay", "-", "--format", "jsonl", "--interval", "10"]
    with subprocess.Popen(command, **PIPES) as process:

        def send(*reports):
            data = jsonl(reports)
            packed = packer.compress(data) + packer.flush(zlib.Z_SYNC_FLUSH)
            process.stdin.write(packed if gzipped else data)
            process.stdin.flush()

        send(report(T0 + 10, packets=1))
        for turn in range(1, 5):
            send(report(T0 + 10 * turn + 10, packets=turn + 1))
            estimate = json.loads(process.stdout.readline())
            assert estimate["ts"] == T0 + 10 * turn
            assert estimate["delay_seconds"] == pytest.approx((turn + 1) / 1000)
        process.stdout.close()
        send(report(T0 + 60))
        assert (process.wait(60), process.stderr.read()) == (0, b"")


def test_table_config_and_warnings(tmp_path):
    config = tmp_path / "linkdelay.toml"
    config.write_text(
        'interval_seconds = 1\n[[links]]\nnode = "a\\u001b[2J"\nlink = "l"\n'
        'propagation_seconds = "40ms"'
    )
    data = jsonl([report(T0 + 1, "a\x1b[2J")]).decode() + '{"node": "a", "ts": 17'
    done = linkdelay("replay", "-", "--config", config, "--interval", "2s", input=data)
    heading, row = (line.split() for line in done.stdout.splitlines())
    assert heading[:6] == ["time", "(UTC)", "node", "link", "status", "delay"]
    assert row[:7] == ["2026-12-20", "05:10:02", r"'a\x1b[2J'", "l", "ok", "42", "ms"]
    assert done.stderr.splitlines() == [
        "linkdelay: warning: line 2: the JSON object is cut short",
        "linkdelay: 1 warning: 1 malformed",
    ]
    assert done.returncode == 0


def test_an_error_found_in_a_pipe_is_one_clean_line():
    data = "ts,node,link,line\n2027-01-01 10:00,a,l,e\n"
    done = linkdelay("replay", "-", "--decimal-mark", ",", input=data)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1)
    assert "line 2: ts '2027-01-01 10:00' has no time zone" in done.stderr


def test_the_example_is_drawn(tmp_path):
    picture = tmp_path / "example.svg"
    done = linkdelay("replay", EXAMPLE, "--plot", picture, "--format", "jsonl")
    assert (len(done.stdout.splitlines()), done.stderr) == (36, "")
    for text in ("r1 · r1-r2", "median to p99", "200 ms", "loss"):
        assert text in picture.read_text(encoding="utf-8")


def test_plot_says_what_it_lacks(tmp_path, monkeypatch):
    with pytest.raises(UserError, match=r"\.png"):
        Plot(tmp_path / "picture.jsonl")
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(UserError, match="pip install matplotlib"):
        Plot(tmp_path / "picture.png")


def test_progress_shows_on_a_terminal_only(monkeypatch, capfd):
    def read_through():
        with contextlib.closing(input_module.Input(str(FIXTURES / "version-1.csv"))) as source:
            list(source.chunks())

    monkeypatch.setattr(input_module, "_SHOW_BAR_AFTER_SECONDS", -1)
    monkeypatch.setenv("TERM", "xterm")
    read_through()
    assert capfd.readouterr() == ("", "")
    screen, terminal = pty.openpty()
    with os.fdopen(terminal, "w") as stream, contextlib.redirect_stderr(stream):
        read_through()
    shown = b""
    with contextlib.suppress(OSError):
        while chunk := os.read(screen, 4096):
            shown += chunk
    os.close(screen)
    assert b"version-1.csv" in shown
    assert b"0%" in shown
