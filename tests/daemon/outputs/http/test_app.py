"""The routes, and the commands that ask them, on a small network in the real process."""

import json
import socket
from pathlib import Path
from urllib.parse import quote

import pytest

from tests.support.daemon import connected, linkdelay
from tests.support.polling import wait_for
from tests.support.processes import free_port
from tests.support.prometheus import Prometheus, promtool_complaints
from tests.support.reports import link, report

ODD_NAMES = [
    "ge-0/0/1",
    "50%",
    "a%2Fb",
    "%25",
    'say "hi"\\',
    "{x}",
    "..",
    ".",
    "Łódź 東京",
    "a+b&c=#?",
    "explain",
    "[b]\x1b\n",
]


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    """a to d costs 20 ms by b, 21 ms by c, and 100 ms directly."""
    folder = tmp_path_factory.mktemp("http")
    config = 'stale_after_seconds = 600\nwindow_seconds = 600\ncost.policy = "static"'
    with connected(folder, config=config) as (_, daemon, client):
        links = link("ab", "b", queue=2), link("ac", "c"), link("ad", "d", rate=1e5)
        client.report(report("a", *links))
        client.report(report("b", link("bd", "d")))
        client.report(report("c", link("cd", "d", propagation_seconds=0.001)))
        for name in ODD_NAMES:
            client.report(report(name, link(name, "hub")))
        wait_for(lambda: len(daemon.links()) == 5 + len(ODD_NAMES))
        yield daemon


def test_links_can_be_filtered_and_paged(daemon):
    def names(**query):
        body = daemon.get("/v1/links", query).json
        return [each["link"] for each in body.pop("links")], body

    assert names(node="a") == (["ab", "ac", "ad"], {})
    assert names(peer="d", status="ok") == (["ad", "bd", "cd"], {})
    assert names(status="stale") == ([], {})
    assert names(node="a", limit=2) == (["ab", "ac"], {"total": 3, "next_offset": 2})
    assert names(node="a", limit=2, offset=2) == (["ad"], {"total": 3, "next_offset": None})


def test_one_link_its_prediction_and_its_explanation(daemon):
    detail = daemon.link("a", "ab")
    assert detail["delay_seconds"] == pytest.approx(0.03)
    assert [line["line"] for line in detail["lines"]] == ["eth0"]
    for rate in ("250000", "2.5e5", "250kbit/s"):
        assert daemon.link("a", "ac", {"add_bps": rate})["add_bps"] == 250_000
    assert daemon.get("/v1/links/a/ac?add_bps=2.5e+05").json["add_bps"] == 250_000
    assert daemon.get("/v1/links/a/ab/explain").json["samples"]["backlog_packets"] == [2]


def test_routes(daemon):
    route = daemon.route("a", "d", alternatives=3)
    assert (route["reachable"], route["path"], route["links"]) == (True, [*"abd"], ["ab", "bd"])
    assert (route["cost_seconds"], route["delay_seconds"]) == pytest.approx((0.02, 0.04))
    assert [each["path"] for each in route["alternatives"]] == [[*"acd"]]
    assert daemon.route("a", "d", by="p99")["path"] == [*"acd"]
    assert daemon.route("a", "d", add_bps=1e5)["delay_seconds"] != route["delay_seconds"]
    assert daemon.route("d", "a")["reachable"] is False
    table = daemon.get("/v1/routes", {"from": "a"}).json["routes"]
    assert {each["to"]: each["next_hop"] for each in table} == {"b": "b", "c": "c", "d": "b"}


def test_the_pages_of_the_cost_matrix_make_up_the_whole(daemon):
    whole, paged, offset = daemon.get("/v1/costs").json, {}, 0
    while offset is not None:
        page = daemon.get("/v1/costs", {"limit": 5, "offset": offset}).json
        assert len(page["costs"]) <= 5
        paged, offset = paged | page["costs"], page["next_offset"]
    assert paged == whole["costs"]
    assert len(paged) == whole["total"] == 5 + len(ODD_NAMES)
    assert (paged["a"]["d"], paged["d"]["a"]) == (pytest.approx(0.02), None)
    assert daemon.get("/v1/costs", {"from": "c"}).json["costs"] == {"c": paged["c"]}


@pytest.mark.parametrize("name", ODD_NAMES)
def test_names_survive_in_topics_paths_queries_and_labels(daemon, name):
    assert (daemon.link(name, name)["node"], daemon.link(name, name)["link"]) == (name, name)
    encoded = quote(name, safe="")
    assert daemon.get(f"/v1/links/{encoded}/{encoded}/explain").json["link"]["link"] == name
    assert daemon.route(name, "hub")["links"] == [name]
    assert daemon.metric("linkdelay_link_up", node=name, link=name, peer="hub") == 1


def test_a_real_prometheus_scrapes_every_name(daemon, tmp_path):
    assert not promtool_complaints(daemon.get("/metrics").text)
    with Prometheus(tmp_path, daemon.port) as prometheus:
        series = wait_for(lambda: prometheus.query('linkdelay_link_delay_seconds{peer="hub"}'))
    assert {labels["link"]: value for labels, value in series} == pytest.approx(
        dict.fromkeys(ODD_NAMES, 0.01)
    )


def test_every_metric_is_documented(daemon):
    manual = (Path(__file__).parents[4] / "docs/metrics.md").read_text()
    names = {each.name for each in daemon.samples() if each.name.startswith("linkdelay")}
    assert {name for name in names if f"`{name}`" not in manual} == set()
    assert daemon.metric("linkdelay_known_links", status="ok") == 5 + len(ODD_NAMES)
    assert daemon.metric("linkdelay_tick_seconds") > 0


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        ("/nothing", 404, "no such path '/nothing'"),
        ("/v1/links/a/ge-0/0/1", 404, "%2F"),
        ("/v1/links/a/none", 404, "unknown link 'none'"),
        ("/v1/links/%FF/x/explain", 404, "unknown link"),
        ("/v1/route?from=a&to=nowhere", 404, "unknown node 'nowhere'"),
        ("/v1/routes?from=nowhere", 404, "unknown node 'nowhere'"),
        ("/v1/costs?from=nowhere&offset=9", 404, "unknown node 'nowhere'"),
        ("/v1/costs?from=HUB", 404, "did you mean 'hub'"),
        ("/v1/route?from=a", 400, "missing parameter `to`"),
        ("/v1/route?from=a&from=b&to=d", 400, "'from' is given twice"),
        ("/v1/route?from=a&to=d&by=hops", 400, "one of cost, p99"),
        ("/v1/route?from=a&to=d&alternatives=99", 400, "alternatives"),
        ("/v1/links/a/ab?add_bsp=1", 400, "did you mean 'add_bps'"),
        *((f"/v1/links/a/ab?add_bps={bad}", 400, "add_bps") for bad in ("-1", "nan", "1e999", "")),
        ("/v1/links?limit=0", 400, "limit"),
        ("/v1/links?limit=null", 400, "limit"),
        ("/v1/costs?limit=NULL", 400, "limit"),
        pytest.param("/v1/links?node=" + "x" * 9000, 400, "over 8190 bytes", id="long"),
    ],
)
def test_errors_are_json_and_name_the_cause(daemon, path, status, cause):
    answer = daemon.get(path)
    assert answer.status == status
    assert cause in answer.json["error"]


def test_methods(daemon):
    answer = daemon.get("/v1/links", method="POST")
    assert (answer.status, answer.headers["Allow"]) == (405, "GET, HEAD")
    assert "POST" in answer.json["error"]
    with socket.create_connection(("127.0.0.1", daemon.port)) as client:
        client.sendall(b"HEAD /metrics HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n")
        head, _, body = client.makefile("rb").read().partition(b"\r\n\r\n")
    assert (head.split()[1], body) == (b"200", b"")


def test_the_links_command(daemon):
    shown = linkdelay("links", "--url", daemon.url)
    assert "local queue only: The propagation delay is unknown" in shown.stderr
    lines = shown.stdout.splitlines()
    assert len(lines) == 1 + 5 + len(ODD_NAMES)
    assert lines[0].split()[:6] == ["node", "link", "peer", "status", "delay", "cost"]
    assert ["a", "ab", "b", "ok", "30", "ms", "10", "ms"] in [line.split()[:8] for line in lines]
    assert any(line.startswith(r"'[b]\x1b\n'") for line in lines)
    env = {"LINKDELAY_URL": daemon.url, "PYTHONIOENCODING": "ascii"}
    done = linkdelay("links", "--json", "--node", "Łódź 東京", env=env, encoding="utf-8")
    assert [each["link"] for each in json.loads(done.stdout)["links"]] == ["Łódź 東京"]


def test_the_route_command(daemon):
    shown = linkdelay("route", "a", "d", "--alternatives", 1, "--url", daemon.url).stdout
    assert shown.startswith("a -> b -> d\n")
    assert "20 ms" in shown
    assert "or a -> c -> d\n" in shown
    assert "local queue only" in " ".join(shown.split())
    more = linkdelay("route", "a", "d", "--add-bps", "1kbit/s", "--url", daemon.url).stdout
    assert "predicted with 1kbit/s more" in more
    assert "last interval" not in more
    no_class = linkdelay("route", "a", "d", "--class", "voice", "--url", daemon.url)
    assert no_class.stderr.startswith("linkdelay: unknown class 'voice'")
    none = linkdelay("route", "d", "a", "--json", "--url", daemon.url)
    assert (none.returncode, json.loads(none.stdout)["reachable"]) == (1, False)
    unknown = linkdelay("route", "a", "z", "--url", daemon.url)
    assert (unknown.returncode, unknown.stderr) == (1, "linkdelay: unknown node 'z'\n")


def test_commands_say_when_no_daemon_answers():
    url = f"http://127.0.0.1:{free_port()}"
    done = linkdelay("links", "--url", url)
    assert done.returncode == 1
    assert done.stderr.startswith(f"linkdelay: no daemon answers at {url}")
