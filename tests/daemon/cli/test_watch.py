import json
import os
import pty
import signal
import subprocess
import threading
from contextlib import contextmanager

from tests.support.daemon import LINKDELAY, connected, linkdelay
from tests.support.polling import wait_for
from tests.support.reports import link, report, reporting


@contextmanager
def watching(daemon, *flags, terminal):
    """Gives a function that waits for some text, and returns the output up to it."""
    reader, writer = pty.openpty() if terminal else os.pipe()
    env = {**os.environ, "TERM": "xterm", "COLUMNS": "100", "LINES": "10"}
    command = [*LINKDELAY, "links", "--watch", "--url", daemon.url, *flags]
    process = subprocess.Popen(command, stdout=writer, stderr=writer, env=env)
    output = bytearray()

    def read():
        while process.poll() is None:
            output.extend(os.read(reader, 65536))

    def until(text):
        end = wait_for(lambda: output.find(text.encode()) + 1, repr(text)) - 1
        before = output[:end].decode()
        del output[: end + len(text)]
        return before

    thread = threading.Thread(target=read)
    thread.start()
    try:
        yield until
        process.send_signal(signal.SIGINT)
        assert process.wait(40) == 0
    finally:
        process.kill()
        process.wait()
        os.write(writer, b"\n")
        thread.join()
        os.close(reader)
        os.close(writer)


def test_it_outlasts_a_daemon_that_dies_or_hangs(tmp_path):
    dead = link("zz", lines=[{"line": "eth0", "rate_bps": 1e6, "up": False}])
    state = report("a", *(link(f"l{number}") for number in range(9)), dead)
    with (
        connected(tmp_path) as (_, daemon, client),
        reporting(client, lambda: state),
        watching(daemon, terminal=True) as screen,
        watching(daemon, "--json", "--status", "down", terminal=False) as pipe,
    ):
        assert "zz" in screen("and 5 more")
        pipe('"zz"')
        pipe("\n")
        assert [each["link"] for each in json.loads(pipe("\n"))["links"]] == ["zz"]
        daemon.kill()
        screen("Lost the daemon")
        pipe("still trying")
        daemon.start()
        screen("1 down, 9 ok")
        pipe('"zz"')
        with daemon.frozen():
            screen("has not answered")
        screen("1 down, 9 ok")


def test_a_status_that_can_never_match_is_refused_at_once():
    done = linkdelay("links", "--watch", "--status", "slow")
    assert done.returncode == 1
    assert "overloaded" in done.stderr
