from base64 import b64decode

import numpy as np
import pytest

from tests.daemon.outputs.page.made_up import estimate
from tests.support.web import fetch

DOUBTFUL = {"warnings": ("counters_slow",), "propagation_basis": "configured"}


def test_the_page_may_load_nothing_from_elsewhere(made_up):
    answer = fetch(f"{made_up.url}/")
    policy = [each.split() for each in answer.headers["Content-Security-Policy"].split(";")]
    assert ["default-src", "'none'"] in policy
    assert {word for _, *words in policy for word in words} == {"'none'", "'self'", "'script'"}


@pytest.mark.parametrize("name", ["none.js", "routes.py", "..%2Froutes.py"])
def test_only_its_own_files_are_served(made_up, name):
    assert fetch(f"{made_up.url}/page/{name}").status == 404


def test_the_overview_has_every_link_and_is_sent_once_a_tick(made_up):
    delays = [0.012345678, None, 0.0, 9.999996e-7, 12345678.0] * 120
    links = [estimate(f"{number:03}", None, delay) for number, delay in enumerate(delays)]
    links[555] = estimate("555", None, delays[555], **DOUBTFUL)
    made_up.tick(links)
    overview = fetch(f"{made_up.url}/page/overview").json
    sent = np.frombuffer(b64decode(overview["figures"]["delay"]), "<f4")
    np.testing.assert_allclose(sent, np.array(delays, float), rtol=1e-7)
    assert overview["warnings"] == {"555": ["counters_slow"]}
    assert list(b64decode(overview["local_only"])) == [row != 555 for row in range(600)]
    assert fetch(f"{made_up.url}/page/overview", {"seen": overview["tick"]}).status == 204
    made_up.tick(links[:1])
    later = fetch(f"{made_up.url}/page/overview", {"seen": overview["tick"]}).json
    assert later["names"]["node"] == ["000"]
