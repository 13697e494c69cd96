"""What a new user tries on the page, in Chromium on made-up snapshots."""

import re
import time

from msgspec import structs
from playwright.sync_api import expect

from daemon.common.ports import Change
from estimator.view import LinkView
from tests.daemon.outputs.examples import PROBED
from tests.daemon.outputs.page.made_up import estimate
from tests.daemon.outputs.page.reading import column, figure, wait_for_colour

LONG = "TenGigabitEthernet0/0/0/"


def find(page, **fields):
    for name, value in fields.items():
        page.locator(f"[name={name}]").fill(value)
    page.keyboard.press("Enter")


def test_the_worst_come_first_with_the_reason_the_remedy_and_their_changes(page, made_up):
    links = {
        "overloaded": estimate("e", "a", 0.2, status="overloaded"),
        "down": estimate("d", "a", None, status="down", cost=None),
        "slow": estimate("c", "a", 0.057),
        "lossy": estimate("b", "a", loss=0.05),
        "fine": estimate("a", "b", 0.0038),
    }
    for ts, reason in ((time.time() - 9, "It was <b>fine</b>."), (time.time(), "It filled up.")):
        ends = {"node": "e", "link": "e-a", "before": None, "after": None}
        made_up.journal.record(Change(ts=ts, kind="status", reason=reason, **ends))
    made_up.tick(links.values())
    page.goto(made_up.url)
    expect(column(page, "Link")).to_have_text([each.link for each in links.values()])
    expect(page.locator("#changes li")).to_contain_text(["It filled up.", "It was <b>fine</b>."])
    for name, words in (
        ("e-a", "offered more than it can carry. Move traffic"),
        ("d-a", "no route uses it. Check the interface"),
        ("c-a", "To shorten the wait"),
    ):
        page.get_by_role("button", name=name, exact=True).click()
        expect(page.locator("#verdict")).to_contain_text(words)
    expect(page.locator("#changes")).to_have_text("None.")


def test_the_address_has_the_first_link_and_back_undoes_each_choice(page, made_up):
    made_up.tick([estimate("a", "b"), estimate("b", "a", 0.5)])
    page.goto(made_up.url)
    expect(page).to_have_url(f"{made_up.url}/#node=b&link=b-a")
    page.get_by_role("button", name="a-b").click()
    # Phones put a space after a word.
    find(page, **{"from": "a ", "to": " b"})
    expect(page.locator(".path bdi")).to_have_text(["a", "b"])
    page.go_back()
    expect(page.locator("#route-answer")).to_contain_text("Name two nodes")
    expect(page.locator("#detail-title")).to_have_text("a-b")
    page.go_back()
    expect(page.locator("#detail-title")).to_have_text("b-a")
    page.go_back()
    assert page.url == "about:blank"


def test_a_slow_detail_holds_up_nothing_else(page, made_up):
    made_up.tick([estimate("a", "b")])
    page.goto(made_up.url)
    expect(figure(page, "Delay")).to_have_text("3 ms")
    held = []
    page.route("**/page/link?*", lambda route: held.append(route))
    for milliseconds in (4, 5):
        made_up.tick([estimate("a", "b", milliseconds / 1000)])
        expect(column(page, "Delay")).to_have_text([f"{milliseconds} ms"])
    expect(page.locator("#detail")).to_have_attribute("aria-busy", "true")
    expect(page.get_by_role("status")).to_contain_text("Live")
    assert len(held) == 1
    held.pop().fulfill(status=503, json={"error": "Too many queries wait."})
    page.unroute("**/page/link?*")
    made_up.tick([estimate("a", "b", 0.006)])
    expect(figure(page, "Delay")).to_have_text("6 ms")
    expect(page.locator("#detail")).not_to_have_attribute("aria-busy", "true")


def test_what_if_keeps_the_route_and_explains_itself(page, made_up, monkeypatch):
    probed = structs.replace(estimate("a", "b"), **PROBED)
    made_up.tick([probed, estimate("b", "c", 0.05, loss=0.0)])
    page.goto(f"{made_up.url}/#from=a&to=b")
    rows = page.locator("#route-figures tbody tr")
    for amount, words in (
        ("-1Mbit/s", "must be more than 0"),
        ("5", "'5' needs a unit, as in 5Mbit/s."),
        ("fast", "'fast' is not a rate such as 10Mbit/s."),
    ):
        find(page, adding=amount)
        expect(page.locator("#route-note .problem")).to_contain_text(words)
        expect(rows).to_contain_text(["500 ms"])
    find(page, adding="5M")
    expect(rows.last).to_contain_text("+ 5 Mbit/s unknown")
    expect(page.locator("#route-note")).to_contain_text("for a-b: a hidden queue further on")

    full = LinkView(estimate("b", "c", 0.01, status="overloaded", loss=0.8))
    monkeypatch.setattr(LinkView, "with_more", lambda view, bps, *_, **__: full if bps else view)
    find(page, **{"from": "b", "to": "c"})
    expect(page.locator("#route-note")).to_contain_text("only the packets that get through")


def test_shares_and_the_figures_of_probes(page, made_up):
    probes = {"usual_delay_seconds": 0.03, "jitter_seconds": 0.004, "hidden_loss": 0.02}
    links = [estimate("a", "b", loss_probes=2400, **probes), estimate("b", "c")]
    made_up.tick(links, {"a": {"c": {"a-d": 0.25, "a-b": 0.75}}, "b": {"c": {"b-c": 1.0}}})
    page.goto(f"{made_up.url}/#node=a&link=a-b&from=a&to=c")
    expect(page.locator("#shares li > *")).to_have_text(
        ["Shares from a to c", "a-b 75%", "a-d 25%"]
    )
    expect(figure(page, "Usual delay")).to_have_text("30 ms")
    expect(figure(page, "Jitter")).to_have_text("4 ms")
    expect(figure(page, "Hidden loss")).to_have_text(re.compile("2%.*of 2,400 probes"))


def test_long_names_leave_the_figures_on_the_first_screen_of_a_laptop_and_a_phone(page, made_up):
    nodes = [f"core-router-{number}.lon.example.net" for number in range(9)]
    links = [estimate(nodes[n], nodes[n - 1], 0.1 / (n + 1), link=f"{LONG}{n}") for n in range(9)]
    made_up.tick([structs.replace(links[0], status="overloaded", **PROBED), *links[1:]])
    page.goto(f"{made_up.url}/#from={nodes[8]}&to={nodes[0]}&adding=1M")
    expect(page.locator("#route-figures")).to_be_visible()
    for width, height, whole_rows in ((1440, 790, 4), (360, 640, 2)):
        page.set_viewport_size({"width": width, "height": height})
        for row in range(whole_rows):
            expect(page.locator("#links tbody tr").nth(row)).to_be_in_viewport(ratio=0.99)
        cut = "all => all.filter(each => each.scrollWidth > each.clientWidth).length"
        assert page.locator("#links .scroll, #links td, #links button").evaluate_all(cut) == 0
    page.get_by_role("button", name=f"{LONG}1", exact=True).click()
    expect(figure(page, "Delay")).to_have_text("50 ms")
    expect(figure(page, "Loss")).to_be_in_viewport()


def test_a_tick_keeps_tooltips_selected_text_and_the_row_in_use(page, made_up):
    def tick(slow, *others):
        made_up.tick([estimate("a", "b", slow), estimate("b", "a", 0.3), *others])
        expect(figure(page, "Delay")).to_have_text(f"{1000 * slow:.0f} ms")

    # Without links the page has a notice, and the map would move under the pointer as that goes.
    made_up.tick([estimate("a", "b"), estimate("b", "a", 0.3)])
    page.goto(f"{made_up.url}/#node=a&link=a-b")
    tick(0.004)
    page.locator("canvas").hover(position=wait_for_colour(page, "ramp-5"))
    expect(page.locator("#tip")).to_contain_text("b-a")
    with_title = page.locator("#figures div, #links bdi").element_handles()
    figure(page, "Delay").select_text()
    tick(0.005)
    expect(page.locator("#tip")).to_be_visible()
    assert page.evaluate("getSelection().toString()") == "5 ms"
    assert all(each.evaluate("each => each.isConnected") for each in with_title)

    page.locator("#past").hover()
    page.get_by_role("button", name="a-b").focus()
    tick(0.9, estimate("c", "a", status="overloaded"))
    expect(column(page, "Link")).to_have_text(["c-a", "a-b", "b-a"])
    tick(0.8, estimate("c", "a", status="overloaded"), estimate("d", "a", status="down"))
    expect(column(page, "Link")).to_have_text(["c-a", "a-b", "d-a", "b-a"])
    expect(page.get_by_role("button", name="a-b")).to_be_focused()
    expect(page.locator("#past .readout")).to_contain_text("delay")
