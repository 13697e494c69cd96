"""The page in Chromium, on the real daemon."""

import re
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import cycle

import pytest
from playwright.sync_api import expect

from tests.daemon.outputs.page.reading import column, figure, spot_of, wait_for_colour
from tests.support.daemon import connected
from tests.support.polling import wait_for
from tests.support.reports import link, report, reporting
from tests.support.web import fetch

TOKEN = "s3cret"


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    queues, env = cycle([0, 1, 0, 0, 3, 0, 2, 0]), {"LINKDELAY_HTTP_TOKEN": TOKEN}
    # Enough samples of this cycle rule out every model that is not pinned, and its tail with it.
    config = 'stale_after_seconds = 60\ncost.policy = "static"\ntraffic.model = "independent"'

    def state():
        slow = link("ac", "c")
        slow["lines"][0]["achieved_bps"] = 9e5
        return report("a", link("ab", "b", queue=next(queues)), slow)

    with (
        connected(tmp_path_factory.mktemp("page"), config=config, env=env) as (_, daemon, client),
        reporting(client, state),
    ):
        yield daemon


@contextmanager
def under_a_prefix(url):
    class Proxy(BaseHTTPRequestHandler):
        def do_GET(self):
            if not self.path.startswith("/net/delay/"):
                return self.send_error(404)
            token = {"Authorization": self.headers.get("Authorization", "")}
            answer = fetch(url + self.path.removeprefix("/net/delay"), headers=token)
            self.send_response(answer.status)
            self.send_header("Content-Type", answer.headers.get_content_type())
            self.end_headers()
            return self.wfile.write(answer.text.encode())

    with ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as proxy:
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{proxy.server_port}/net/delay/"
        finally:
            proxy.shutdown()


def sign_in(page, token=TOKEN):
    page.get_by_label("Token").fill(token)
    page.keyboard.press("Enter")


def test_it_asks_for_the_token_behind_a_path_prefix(page, daemon):
    assert daemon.get("/page/overview").status == 401
    assert daemon.get("/page/link", {"node": "a", "link": "ab"}).status == 401
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    with under_a_prefix(daemon.url) as url:
        page.goto(url)
        sign_in(page, "wrong")
        expect(page.get_by_role("alert")).to_have_text("The daemon refused that token.")
        sign_in(page, "also-wrong")
        expect(page.get_by_role("alert")).to_contain_text("refused that token too")
        sign_in(page, "x" * 20_000)
        expect(page.get_by_role("alert")).to_have_text("That is too long for a token.")
        page.reload()
        sign_in(page)
        expect(column(page, "Link")).to_have_count(2)
        page.reload()
        expect(figure(page, "Routing cost")).to_have_text("10 ms")
    assert [each for each in asked if not each.startswith(url) or TOKEN in each] == []


def test_a_line_that_falls_short_shows_both_rates(page, daemon):
    page.goto(f"{daemon.url}/#node=a&link=ac")
    sign_in(page)
    expect(page.locator("#lines tbody")).to_contain_text("900 kbit/s of 1 Mbit/s")


def test_a_link_and_a_route_with_more_traffic(page, daemon):
    page.goto(f"{daemon.url}/#node=a&link=ab")
    sign_in(page)
    expect(page.locator("#lines tbody")).to_contain_text("eth01 Mbit/s")
    for quantity, title in (("Queue", "packets queued"), ("Packet delay", "takes longer")):
        page.get_by_role("radio", name=quantity).check()
        expect(page.locator("#tail")).to_contain_text(title)
        expect(page.locator("#tail .first, #tail .model")).to_have_count(2)
    assert spot_of(page, "route") is None
    for name, value in (("from", "a"), ("to", "b"), ("adding", "fast")):
        page.locator(f"[name={name}]").fill(value)
    page.keyboard.press("Enter")
    expect(page.locator("#route-answer")).to_contain_text("'fast' is not a rate")
    page.locator("[name=adding]").fill("2Mbit/s")
    page.keyboard.press("Enter")
    expect(page.locator("#route-answer .status")).to_have_text(["ok", "overloaded"])
    wait_for_colour(page, "route")
    page.get_by_role("button", name="Clear").click()
    wait_for(lambda: spot_of(page, "route") is None)


def test_no_figure_outlives_the_daemon_and_the_page_comes_back_with_it(page, daemon):
    def expect_figures():
        expect(page.get_by_role("status")).to_contain_text("Live")
        expect(page.get_by_role("alert")).to_be_hidden()
        expect(figure(page, "Routing cost")).to_be_visible()
        expect(page.locator("#route-answer")).to_contain_text("10 ms")

    def expect_none():
        expect(page.get_by_role("alert")).to_contain_text("Lost the daemon")
        expect(column(page, "Status")).to_have_text(["unknown", "unknown"])
        for part in ("#links", "#detail", "#route", "#totals"):
            assert not re.search(r"\d ?(ms|%|ok)", page.locator(part).inner_text())
        wait_for(lambda: not any(spot_of(page, f"ramp-{shade}") for shade in range(6)))

    page.goto(f"{daemon.url}/#from=a&to=c")
    sign_in(page)
    expect_figures()
    daemon.kill()
    expect_none()
    daemon.start()
    expect_figures()
    with daemon.frozen():
        page.clock.set_system_time(time.time() + 60)
        expect_none()
    expect_figures()
