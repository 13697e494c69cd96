"""The dashboard's and the alerts' queries, on a real Prometheus that scrapes the real daemon."""

import itertools
import json
import re
import time
from functools import partial

import pytest
import yaml

from tests.configs.test_alerts import FOLDER, RULES, RULES_FILE
from tests.configs.units import CHECKOUT
from tests.support.daemon import connected
from tests.support.polling import wait_for
from tests.support.prometheus import Prometheus
from tests.support.reports import link, report, reporting
from tests.support.web import fetch

DASHBOARD = json.loads((CHECKOUT / "configs" / "grafana" / "linkdelay.json").read_text())
PANELS = {each["title"]: each for each in DASHBOARD["panels"] if each["type"] != "row"}
VARIABLES = {each["name"]: each for each in DASHBOARD["templating"]["list"]}

ODD_NODE, ODD_LINK = 'o\'Hare "T5" (a|b), é.*', "C:\\ge-0/0/1 [$x]+{2}"
# More than any panel may show. The first would match `l.` if its dot were not escaped.
PLAIN_LINKS = [f"l{number}" for number in range(60)]
ROUTER = """
[[routers]]
kind = "frr"
node = "a"
dry_run = true
interfaces = [{ name = "l0", cost = 10 }]

[[routers]]
kind = "linux"
node = "a"
dry_run = true
"""


def busy(name, queue, step):
    # The peer differs from the node `a` by case alone, which gives every link a warning.
    made = link(name, "A", queue=queue * (step % 2))
    counters = {"tx_packets": 5 * step, "tx_bytes": 6250 * step, "drops": 0}
    made["lines"][0] |= counters
    if name == ODD_LINK:
        # It has more classes than a panel may show, and it is probed.
        made["lines"][0]["queues"] = [
            {"queue": f"q{n}", "priority": n, "queue_packets": 0}
            | {"tx_packets": step, "tx_bytes": 100 * step, "drops": 0}
            for n in range(12)
        ]
        made["probes"] = {"results": [{"round_trip_seconds": 0.06, "local_queue_seconds": 0}]}
    return made


@pytest.fixture(scope="module")
def prometheus(tmp_path_factory):
    folder, steps = tmp_path_factory.mktemp("dashboard"), itertools.count()

    def next_report():
        step, is_odd = divmod(next(steps), 2)
        if is_odd:
            return report(
                ODD_NODE, busy(ODD_LINK, 3, step), busy("l.", 2, step), busy("l0", 1, step)
            )
        return report("a", *(busy(name, 4 + n, step) for n, name in enumerate(PLAIN_LINKS)))

    with connected(folder, "--interval", "0.5", config=ROUTER) as (_, daemon, client):
        server = Prometheus(folder, daemon.port)
        config = yaml.safe_load((FOLDER / "prometheus.yml").read_text())
        config["rule_files"] = [str(RULES_FILE)]
        [job] = config["scrape_configs"]
        job["scrape_interval"], job["static_configs"] = "1s", [{"targets": [daemon.url[7:]]}]
        server.log_file.with_suffix(".yml").write_text(json.dumps(config))

        def wait_for_series(query):
            wait_for(lambda: server.query(query), query)

        with server, reporting(client, next_report):
            with reporting(client, lambda: report("gone", link(ODD_LINK)), seconds=0.5):
                wait_for_series('linkdelay_link_up{node="gone"} == 1')
            client.report(report("gone", link(ODD_LINK, lines=[])))
            wait_for_series('linkdelay_link_up{node="gone"} == 0')
            wait_for_series(
                "count(count_over_time(linkdelay_link_queue_packets[1m]) > 2) >= 63 * 4"
            )
            for name in ("class_packet_delay_seconds", "link_hidden_delay_seconds"):
                wait_for_series(f"count_over_time(linkdelay_{name}[1m]) > 2")
            yield server


def filled_in(query, chosen):
    """As Grafana does it: `regex` escapes each value, and a custom "All" goes in as it is."""
    for name in ("node", "link"):
        escaped = [re.sub(r"[\\^$*+?.()|[\]{}/]", r"\\\g<0>", x) for x in chosen.get(name, [])]
        value = f"({'|'.join(escaped)})" if escaped else VARIABLES[name]["allValue"]
        query = query.replace(f"${{{name}:regex}}", value)
    return query.replace("$__range", "3600s").replace("$__rate_interval", "60s")


def labels_shown(prometheus, target, **chosen):
    query = filled_in(target["expr"], chosen)
    if target.get("instant"):
        # One missed scrape leaves every series stale until the next.
        return [labels for labels, _ in wait_for(lambda: prometheus.query(query), query)]
    span = {"start": time.time() - 60, "end": time.time(), "step": 1}
    answer = fetch(f"{prometheus.url}/api/v1/query_range", {"query": query, **span})
    assert answer.status == 200, answer.text
    return [each["metric"] for each in answer.json["data"]["result"]]


def options(prometheus, variable, **chosen):
    query = filled_in(VARIABLES[variable]["query"], chosen)
    selector, label = re.fullmatch(r"label_values\((.+), (\w+)\)", query).groups()
    answer = fetch(f"{prometheus.url}/api/v1/label/{label}/values", {"match[]": selector})
    return set(answer.json["data"])


def test_the_variables_offer_the_names(prometheus):
    assert options(prometheus, "node") == {"a", "gone", ODD_NODE}
    assert options(prometheus, "link") == {*PLAIN_LINKS, ODD_LINK, "l."}
    assert options(prometheus, "link", node=[ODD_NODE]) == {ODD_LINK, "l.", "l0"}


@pytest.mark.parametrize("chosen", [{}, {"node": [ODD_NODE, "gone"], "link": [ODD_LINK]}])
@pytest.mark.parametrize("title", PANELS)
def test_every_query_finds_data_but_not_too_much(prometheus, title, chosen):
    panel = PANELS[title]
    assert panel["datasource"]["uid"] == "${datasource}"
    most = {"stat": 1, "timeseries": 10, "table": 50}[panel["type"]]
    for target in panel["targets"]:
        shown = labels_shown(prometheus, target, **chosen)
        assert 1 <= len(shown) <= most, target["expr"]
        assert set(re.findall(r"{{(\w+)}}", target.get("legendFormat", ""))) <= shown[0].keys()


def test_a_choice_shows_those_links_and_no_others(prometheus):
    [target] = PANELS["Delay"]["targets"]
    shown = labels_shown(prometheus, target, node=[ODD_NODE], link=[ODD_LINK, "l."])
    assert {(x["node"], x["link"]) for x in shown} == {(ODD_NODE, ODD_LINK), (ODD_NODE, "l.")}
    [target] = PANELS["Lost links"]["targets"]
    assert labels_shown(prometheus, target) == [{"node": "gone", "link": ODD_LINK}]


def test_the_alerts_select_series_that_the_daemon_has(prometheus):
    expressions = " ".join(rule["expr"] for rule in RULES.values())
    selectors = set(re.findall(r"\b(?:up|linkdelay_\w+|process_\w+)(?:{.*?})?", expressions))
    assert len(selectors) > 10
    for selector in selectors:
        wait_for(partial(prometheus.query, selector), selector)


def test_panels_have_their_own_ids_and_places():
    panels = DASHBOARD["panels"]
    assert len({each["id"] for each in panels}) == len(panels)
    cells = [
        (x, y)
        for place in (each["gridPos"] for each in panels)
        for x in range(place["x"], place["x"] + place["w"])
        for y in range(place["y"], place["y"] + place["h"])
    ]
    assert len(cells) == len(set(cells))
    assert max(cells)[0] == 23
