"""Many clients, slow clients, TLS and the token."""

import http.client
import socket
from contextlib import ExitStack

import pytest

from tests.support.certificates import Authority
from tests.support.daemon import Daemon, connected, linkdelay
from tests.support.polling import wait_for
from tests.support.reports import link, report


def test_idle_connections_are_bounded_and_lock_nobody_out(tmp_path):
    with Daemon(tmp_path, config="http.clients = 8") as daemon, ExitStack() as stack:
        place = ("127.0.0.1", daemon.port)
        busy, idle = http.client.HTTPConnection(*place, timeout=40), []
        stack.callback(busy.close)
        for _ in range(40):
            idle.append(stack.enter_context(socket.create_connection(place, timeout=40)))
            idle[-1].sendall(b"GET /met")
            assert daemon.get("/healthz").status == 200
            busy.request("GET", "/healthz")
            assert busy.getresponse().read()
        assert daemon.metric("linkdelay_http_clients") <= 8
        assert daemon.metric("linkdelay_http_evictions_total") >= 32
        assert idle[0].recv(1) == b""
        stack.close()
        wait_for(lambda: daemon.metric("linkdelay_http_clients") == 1)
        assert "Traceback" not in daemon.log


def test_a_stalled_scrape_holds_nobody_up_and_stays_whole_while_links_appear(tmp_path):
    def stalled_scrape():
        reader = stack.enter_context(socket.socket())
        reader.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 65536)
        reader.connect(("127.0.0.1", daemon.port))
        reader.sendall(b"GET /metrics HTTP/1.1\r\nHost: x\r\n\r\n")
        response = http.client.HTTPResponse(reader)
        response.begin()
        return response

    def wait_for_tick():
        last = daemon.link("late", "l")["ts"]
        wait_for(lambda: daemon.link("late", "l")["ts"] > last)

    # Long names make the answer far larger than the kernel's buffers.
    config = "stale_after_seconds = 600\nlimits.name_characters = 20_000\n"
    node = "n" * 20_000
    with connected(tmp_path, config=config) as (_, daemon, client), ExitStack() as stack:
        client.report(report(node, *(link(str(number), queue=1) for number in range(200))))
        wait_for(lambda: daemon.get("/v1/links", {"limit": 1}).json["total"] == 200)
        scrape = stalled_scrape()
        client.report(report("late"))
        wait_for(lambda: daemon.link("late", "l"))
        assert daemon.route("late", "b")["reachable"]
        text = scrape.read().decode()
        assert len(text) > 15e6
        assert text.count("\nlinkdelay_link_up{") == 200
        assert text.count("\nlinkdelay_link_delay_seconds{") == 200

        daemon.reload(config + "http.timeout_seconds = 0.1")
        scrape = stalled_scrape()
        # Counted in ticks, so that one stall of the machine cannot stand for the whole wait.
        # They are not read from /metrics, which no client can now fetch in time.
        for _ in range(10):
            wait_for_tick()
        with pytest.raises((http.client.IncompleteRead, ConnectionError)):
            scrape.read()
        assert "Traceback" not in daemon.log


def test_tls_and_the_bearer_token(tmp_path):
    authority = Authority(tmp_path)
    cert, key = authority.issue("127.0.0.1")
    token = tmp_path / "token"
    token.write_text("hunter2\n")
    config = f'[http]\ncert_file = "{cert}"\nkey_file = "{key}"\ntoken_file = "token"'
    with Daemon(tmp_path, config=config) as daemon:
        with pytest.raises((OSError, http.client.HTTPException)):
            daemon.get("/healthz")
        daemon.url = daemon.url.replace("http", "https")

        def status(path, authorization=None):
            headers = {"Authorization": authorization} if authorization else {}
            answer = daemon.get(path, headers=headers, tls=authority.context())
            assert "hunter" not in answer.text
            return answer.status

        assert (status("/healthz"), status("/readyz")) == (200, 503)
        for path in ("/metrics", "/v1/links", "/v1/costs"):
            assert status(path) == 401
            assert status(path, "Bearer hunter2") == 200
        for wrong in ("Bearer hunter", "Bearer hunter22", "Basic hunter2", "Bearer", "Bearer é"):
            assert status("/metrics", wrong) == 401
        assert status("/metrics", "Bearer hunter2" + "x" * 9000) == 400

        ask = "links", "--url", daemon.url
        assert "--ca-file" in linkdelay(*ask).stderr
        assert "--token-file" in linkdelay(*ask, "--ca-file", authority.file).stderr
        done = linkdelay(*ask, "--ca-file", authority.file, "--token-file", token)
        assert done.stdout.startswith("No links yet")

        token.write_text("hunter3")
        daemon.reload(config)
        assert status("/metrics", "Bearer hunter2") == 401
        daemon.reload("")
        daemon.wait_for_log("need a restart: removing http.token_file, removing http.cert_file")
        assert (status("/metrics"), status("/metrics", "Bearer hunter3")) == (401, 200)
        assert "hunter" not in daemon.log
        assert "Traceback" not in daemon.log


def test_broken_requests_leave_no_trace_in_the_log(tmp_path):
    post = b"POST /v1/links HTTP/1.1\r\nHost: x\r\n"
    requests = [
        b"\x16\x03\x01 nonsense\r\n\r\n",
        post + b"Content-Encoding: gzip\r\nContent-Length: 2\r\n\r\nab",
        post + b"Transfer-Encoding: chunked\r\n\r\nzz\r\n",
    ]
    with Daemon(tmp_path) as daemon:
        for request in requests:
            with socket.create_connection(("127.0.0.1", daemon.port), timeout=40) as client:
                client.sendall(request)
                assert client.recv(4096).split()[1] in (b"400", b"405")
        assert daemon.stop() == 0
        assert "error" not in daemon.log


def test_a_port_in_use_is_a_clear_error():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        done = linkdelay("run", "--listen", address)
    assert done.returncode == 1
    assert done.stderr.startswith(f"linkdelay: cannot listen on {address}: Address already in use")
