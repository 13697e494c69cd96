import pytest

from tests.daemon.outputs.page.made_up import estimate
from tests.support.web import fetch


def test_the_page_may_load_nothing_from_elsewhere(made_up):
    answer = fetch(f"{made_up.url}/")
    policy = [each.split() for each in answer.headers["Content-Security-Policy"].split(";")]
    assert ["default-src", "'none'"] in policy
    assert {word for _, *words in policy for word in words} == {"'none'", "'self'", "'script'"}


@pytest.mark.parametrize("name", ["none.js", "routes.py", "..%2Froutes.py"])
def test_only_its_own_files_are_served(made_up, name):
    assert fetch(f"{made_up.url}/page/{name}").status == 404


def test_the_overview_is_rounded_and_sent_once_a_tick(made_up):
    delays = [0.012345678, None, 0.0, 9.999996e-7, 12345678.0]
    links = [estimate(str(number), None, delay) for number, delay in enumerate(delays)]
    made_up.tick(links)
    overview = fetch(f"{made_up.url}/page/overview").json
    rounded = [0.0123457, None, 0, 1e-6, 12345700]
    assert overview["columns"]["delay"] == pytest.approx(rounded, abs=0)
    assert fetch(f"{made_up.url}/page/overview", {"seen": overview["tick"]}).status == 204
    made_up.tick(links[:1])
    later = fetch(f"{made_up.url}/page/overview", {"seen": overview["tick"]}).json
    assert later["columns"]["node"] == ["0"]
