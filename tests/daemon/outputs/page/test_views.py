"""The map, the table and the charts in Chromium, on made-up snapshots."""

import pytest
from msgspec import structs
from playwright.sync_api import expect

from estimator import WARNINGS
from tests.daemon.outputs.examples import BULK, PROBED, VOICE
from tests.daemon.outputs.page.made_up import estimate, torus
from tests.daemon.outputs.page.reading import column, figure, spot_of, wait_for_colour
from tests.support.polling import wait_for

MIXED = [
    estimate("a", "b", 0.004, utilization=0.5),
    estimate("b", "a", 2.0, status="overloaded", cost=0.03, loss=1e-7),
    estimate("b", "c", None, status="stale"),
    estimate("c", "b", None, status="down", cost=None),
    estimate("c", None, 0.5, link="uplink"),
    estimate("c", "c", None, link="loop"),
]


def test_the_table_sorts_searches_and_shows_unknown_as_unknown(page, made_up):
    made_up.tick(MIXED)
    page.goto(made_up.url)
    expect(column(page, "Status")).to_have_text(["overloaded", "down", "stale", *["ok"] * 3])
    expect(column(page, "Load")).to_have_text(["–", "–", "–", "–", "50%", "–"])
    expect(column(page, "Loss").first).to_have_text("<0.001%")
    for known in (["2 s", "500 ms", "4 ms"], ["4 ms", "500 ms", "2 s"]):
        page.get_by_role("button", name="Delay").click()
        expect(column(page, "Delay")).to_have_text([*known, "–", "–", "–"])
    page.get_by_label("Search links").fill("OK up")
    expect(column(page, "Link")).to_have_text(["uplink"])
    page.get_by_label("Search links").fill("nowhere")
    expect(page.get_by_text("No link matches")).to_be_visible()


def test_each_direction_has_its_own_colour_and_can_be_picked(page, made_up):
    made_up.tick([estimate("a", "b", 0.003), estimate("b", "a", 0.3)])
    page.goto(made_up.url)
    expect(page.locator("#ramp")).to_have_text("5 ms10 ms20 ms50 ms100 ms")
    for colour, name in (("ramp-5", "b-a"), ("ramp-0", "a-b")):
        page.locator("canvas").click(position=wait_for_colour(page, colour))
        expect(page.locator("#detail-title")).to_have_text(name)
    assert spot_of(page, "overloaded") is None
    made_up.tick([estimate("a", "b", 0.003), estimate("b", "a", 0.3, status="overloaded")])
    wait_for_colour(page, "overloaded")
    assert spot_of(page, "ramp-5") is None
    page.emulate_media(color_scheme="dark")
    wait_for_colour(page, "ramp-0")


def test_two_clicks_on_the_map_make_a_route_and_it_zooms_and_drags(page, made_up):
    made_up.tick([estimate("a", "b")])
    page.goto(made_up.url)
    canvas = page.locator("canvas")
    wait_for_colour(page, "ramp-0")
    box = canvas.bounding_box()
    for x in (0.1 * box["width"], 0.9 * box["width"]):
        canvas.click(position={"x": x, "y": box["height"] / 2})
    expect(page.locator(".path bdi")).to_have_text(["a", "b"])
    wait_for_colour(page, "route")
    page.mouse.wheel(0, -200)
    page.mouse.down()
    page.mouse.move(0, 890)
    page.mouse.up()
    wait_for(lambda: spot_of(page, "route") is None)
    canvas.press("0")
    wait_for_colour(page, "route")


def test_the_chart_has_the_ticks_from_before_and_breaks_where_delay_is_unknown(page, made_up):
    for delay in (0.01, 0.02, None, 0.04):
        made_up.tick([estimate("a", "b", delay)])
    page.goto(made_up.url)
    expect(figure(page, "Delay")).to_have_text("40 ms")
    expect(figure(page, "Load")).to_have_text("–")
    expect(page.locator("#tail")).to_have_text("The distribution is unknown")
    drawn = page.locator("#past .first").get_attribute("d")
    heights = [float(point.split(",")[1]) for point in drawn.replace("M", "L").split("L")[1:]]
    first, second, third = dict.fromkeys(heights)
    assert round((second - third) / (first - second), 1) == 2
    assert drawn.count("M") >= 2


def test_names_stay_text(page, made_up):
    names = ["..", "<img src=x onerror=alert(1)>", "__proto__", "a%2Fb&c=#?", "שלום", "x" * 256]
    made_up.tick([estimate(name, "hub", link=name) for name in names])
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(made_up.url)
    for name in names:
        page.locator("#links").get_by_role("button", name=name, exact=True).click()
        expect(page.locator("#detail-note")).to_contain_text(f"{name} → hub")
        expect(page.locator("#detail-title")).to_be_in_viewport()
        page.locator("[name=from]").fill(name)
        page.locator("[name=to]").fill("hub")
        page.keyboard.press("Enter")
        expect(page.locator(".path bdi")).to_have_text([name, "hub"])
        assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.locator("main img").count() == 0


def test_the_keyboard_is_enough_and_a_tick_keeps_its_place(page, made_up):
    made_up.tick(MIXED)
    page.goto(made_up.url)
    expect(page.locator("#detail-title")).to_have_text("b-a")
    for key in ("/", *["Tab"] * 10, "ArrowDown"):
        page.keyboard.press(key)
    made_up.tick([*MIXED, estimate("c", "b", link="c-b")])
    expect(page.locator("#totals")).to_contain_text("4 ok")
    expect(column(page, "Link").nth(1)).to_have_text("c-b")
    page.keyboard.press("Enter")
    expect(page.locator("#detail-title")).to_have_text("c-b")
    page.reload()
    expect(page.locator("#detail-note")).to_contain_text("c → b")


def test_it_says_what_is_missing(page, made_up):
    page.goto(f"{made_up.url}/#node=a&link=a-b&from=a&to=b")
    expect(page.get_by_role("alert")).to_contain_text("No links yet")
    expect(page.locator("#route-answer")).to_have_text("unknown node 'a'")
    made_up.source.up = False
    made_up.tick([estimate("a", "b", None, status="down", cost=None)])
    expect(page.get_by_role("alert")).to_contain_text("not ready: source made_up")
    expect(page.locator("#route-answer")).to_have_text("There is no path from a to b.")
    expect(figure(page, "Routing cost")).to_have_text("–")
    made_up.tick([])
    expect(page.locator("#detail-note")).to_contain_text("unknown link 'a-b'")
    expect(page.locator("#figures")).to_be_hidden()


def test_warnings_classes_and_the_parts_of_the_delay(page, made_up):
    probed = structs.replace(estimate("a", "b"), classes=(VOICE, BULK), **PROBED)
    made_up.tick([probed, estimate("b", "c", 0.004)])
    page.goto(f"{made_up.url}/#from=a&to=b")
    expect(page.locator("#totals")).to_contain_text("1 with warnings")
    expect(page.locator("#warnings")).to_have_text(f"hidden_delay {WARNINGS['hidden_delay']}")
    parts = ["30 ms propagation, measured", "30 ms local queue", "440 ms hidden"]
    expect(page.locator("#parts li")).to_have_text(parts)
    queue, hidden = (page.locator(f".bar .{x}").bounding_box() for x in ("queue", "beyond"))
    assert hidden["width"] / queue["width"] == pytest.approx(440 / 30, rel=0.02)
    expect(page.locator("#classes tbody tr")).to_have_text(
        ["voice1.3 ms3.5 ms2%0%–", 'bulk "1:20"overloaded80 ms–90%––']
    )
    expect(page.locator("#route-answer")).to_contain_text("500 ms")
    page.locator("[name=class]").select_option("voice")
    # Choosing a class is enough, and the figures of the class before are gone.
    expect(page.locator("#route-answer")).to_contain_text("1.3 ms")
    expect(page.locator("#route-answer")).not_to_contain_text("500 ms")
    page.reload()
    expect(page.locator("[name=class]")).to_have_value("voice")
    page.get_by_label("Search links").fill("warning")
    expect(column(page, "Link")).to_have_text(["a-b"])
    expect(page.locator("#local-note")).to_be_hidden()


def test_a_delay_without_propagation_is_marked_everywhere(page, made_up):
    made_up.tick([estimate("a", "b", 0.004)])
    page.goto(f"{made_up.url}/#from=a&to=b")
    expect(page.locator("#links .local")).to_have_text("4 ms")
    for place in ("#local-note", "#parts", "#route-note"):
        expect(page.locator(place)).to_be_visible()
        expect(page.locator(place)).to_contain_text("Local queue only")
    expect(page.locator("[name=class]")).to_be_hidden()


def test_ten_thousand_links(page, made_up):
    *links, last = torus(40, 25)
    links.append(estimate(last.node, last.peer, 9.0))
    made_up.tick(links)
    page.goto(f"{made_up.url}/#from=n0.0&to=n20.12")
    expect(page.locator("#totals")).to_contain_text("1,000 nodes, 10,000 links")
    wait_for_colour(page, "route")
    page.get_by_role("button", name="Delay").click()
    expect(column(page, "Link").first).to_have_text(last.link)
    page.get_by_label("Next page").click()
    expect(page.locator("#shown")).to_have_text("101–200 of 10,000")
    page.get_by_label("Search links").fill("n17.13-")
    wait_for(lambda: set(column(page, "From").all_text_contents()) == {"n17.13"})
    assert page.locator("*").count() < 4000
