from daemon.config import load_config

ROUTER = """
[[routers]]
kind = "frr"
node = "a"
min_interval_seconds = 7
interfaces = [{ name = "eth0", cost = 10 }]
"""


def review_seconds(folder, text):
    (file := folder / "linkdelay.toml").write_text(text)
    return load_config(file).engine.cost.review_seconds


def test_costs_are_decided_no_faster_than_a_router_is_given_them(tmp_path):
    assert review_seconds(tmp_path, "") == 1
    assert review_seconds(tmp_path, ROUTER) == 7
    assert review_seconds(tmp_path, "[cost]\nreview_seconds = 20\n" + ROUTER) == 20
