"""The alerts under `promtool test rules`. A case lists all that fire, so the others must not."""

import json
import re
import subprocess

import pytest
import yaml

from estimator import WARNINGS
from tests.configs.units import CHECKOUT
from tests.support.processes import installed

FOLDER = CHECKOUT / "configs" / "prometheus"
RULES_FILE = FOLDER / "linkdelay-alerts.yml"
RULES = {
    rule["alert"]: rule
    for group in yaml.safe_load(RULES_FILE.read_text())["groups"]
    for rule in group["rules"]
}

DAEMON, LINK = {"job": "linkdelay", "instance": "d:9788"}, {"node": "lon", "link": 'ge-0/0 "a"'}
ROUTER = {"router": "bird:lon"}


def series(name, **labels):
    pairs = (f"{key}={json.dumps(value)}" for key, value in (DAEMON | labels).items())
    return f"{name}{{{','.join(pairs)}}}"


def reports(result):
    return series("linkdelay_reports_total", result=result)


def of_link(name, **labels):
    return series(f"linkdelay_link_{name}", **LINK | labels)


UP, STARTED = series("up"), series("process_start_time_seconds")
SOURCE, LAG = series("linkdelay_source_up", source="mqtt"), series("linkdelay_tick_lag_seconds")
RELOAD, ROUTER_UP = series("linkdelay_config_reload_ok"), series("linkdelay_router_up", **ROUTER)
INTERFACE = ROUTER | {"interface": "eth0", "protocol": "isis"}
COST = series("linkdelay_router_cost", **INTERFACE)
HELD_OFF = series("linkdelay_router_held_off", reason="protocol_disabled", **ROUTER)
LINK_UP, OVERLOADED, LOSS = of_link("up"), of_link("overloaded"), of_link("loss_ratio")
P99 = of_link("packet_delay_seconds", percentile="99")
DELAY, JOURNAL = of_link("delay_seconds"), series("linkdelay_journal_up")
ROUTES = series("linkdelay_route_changes_total", node="lon")

# One value every 30 s. The alerts are read after 30 minutes, at the 61st. `1x9` is ten ones.
YES, NO, RISING, BLIP = "1x60", "0x60", "0+10x60", "1x59 0"
HEALTHY = dict.fromkeys([UP, STARTED, SOURCE, RELOAD, ROUTER_UP, COST, LINK_UP], YES) | {
    reports("accepted"): RISING,
    reports("shed"): NO,
    reports("invalid"): NO,
    LAG: "0.01x60",
    DELAY: "0.01x60",
    JOURNAL: YES,
    ROUTES: NO,
    OVERLOADED: NO,
    LOSS: "0.005x60",
    P99: "0.2x60",
    of_link("packet_delay_seconds", percentile="99.9"): "0.9x60",
}
GONE = "1x19 stale"

QUIET = {
    "all is well": {},
    "blips": dict.fromkeys([UP, SOURCE, RELOAD, ROUTER_UP, LINK_UP], BLIP),
    "an upgrade": {STARTED: "1x29 2x30", reports("accepted"): "0+10x29 0+10x30"},
    "one bad report": {reports("invalid"): "0x51 1x8"},
    "duplicates": {reports("duplicate"): RISING, reports("out_of_order"): RISING},
    "a short flood": {reports("shed"): "0x55 9x4", LAG: "0x55 9 0x3"},
    "a short overload": {OVERLOADED: "0x52 1x7", LOSS: "0x52 0.3x7", P99: "0x52 1x7"},
    "a link fails and comes back": {ROUTES: "0x20 4x19 8x19"},
    "ten slow minutes": {DELAY: "0.01x40 0.08x19"},
    "microseconds that treble": {DELAY: "0.00001x20 0.00003x39"},
    "a cost that settles": {COST: "10+1x9 20x50"},
    "twenty minutes of maintenance": {HELD_OFF: "0x20 1x39"},
    "a short warning": {of_link("warning", reason="hidden_delay"): "_x45 1x5 stale"},
    "a restart between slow polls": {
        STARTED: "1x42 1290x17",
        LINK_UP: "1x42 stale _x5 0x10",
        reports("accepted"): "0+10x42 0x5 1x11",
    },
    "a port that was never up": {LINK_UP: NO},
    "a link with a new peer": {LINK_UP: GONE, of_link("up", peer="par"): "_x20 1x40"},
    "a link that another daemon took": {LINK_UP: GONE, of_link("up", instance="e"): YES},
}

# The series that differ from HEALTHY; then the alert, its labels and its summary.
FIRING = {
    "the daemon is down": (
        {UP: "1x19 0x40", SOURCE: GONE, LINK_UP: GONE, reports("accepted"): "0+10x19 stale"},
        ("Down", DAEMON, "linkdelay d:9788 cannot be scraped"),
    ),
    "no target": (
        {UP: GONE},
        ("Down", {"job": "linkdelay"}, "linkdelay has no target, so it cannot be scraped"),
    ),
    "crashes": (
        {STARTED: "1x19 2x9 3x9 4x20"},
        ("Restarting", DAEMON, "linkdelay d:9788 restarted 3 times in 30 minutes"),
    ),
    "the broker is down": (
        {SOURCE: "1x19 0x40", LINK_UP: GONE, reports("accepted"): "0+10x19 200x40"},
        ("SourceDown", DAEMON | {"source": "mqtt"}, "linkdelay d:9788 has lost its source mqtt"),
    ),
    "an access list withholds all": (
        {reports("accepted"): NO, LINK_UP: "_x60"},
        ("NoReports", DAEMON | {"result": "accepted"}, "linkdelay d:9788 accepts no reports"),
    ),
    "each report has a bad link beside its good ones": (
        {reports("invalid"): RISING, reports("accepted"): NO},
        (
            "RefusingReports",
            DAEMON | {"result": "invalid"},
            "linkdelay d:9788 keeps refusing reports as invalid",
        ),
    ),
    **{
        name: (changes, ("FallingBehind", DAEMON, "linkdelay d:9788 sheds reports or ticks late"))
        for name, changes in {"shedding": {reports("shed"): RISING}, "late": {LAG: "2x60"}}.items()
    },
    "every slow poll is refused": (
        {reports("invalid"): " ".join(str(step // 11) for step in range(61))},
        (
            "RefusingReports",
            DAEMON | {"result": "invalid"},
            "linkdelay d:9788 keeps refusing reports as invalid",
        ),
    ),
    "a bad reload": (
        {RELOAD: NO},
        ("ReloadRefused", DAEMON, "linkdelay d:9788 refused its new config"),
    ),
    "a full disk": (
        {JOURNAL: NO},
        ("JournalFailing", DAEMON, "linkdelay d:9788 cannot write its journal"),
    ),
    "a route changes every minute": (
        {ROUTES: "0+0.5x60"},
        ("RoutesFlapping", {"node": "lon"}, "The routes from lon keep changing"),
    ),
    "a path becomes longer": (
        {DELAY: "0.01x24 0.08x35"},
        ("DelayRisen", LINK, 'The delay of ge-0/0 "a" on lon has risen to 80ms'),
    ),
    "the kernel refuses": (
        {series("linkdelay_kernel_up", node="lon"): NO},
        (
            "KernelFailing",
            DAEMON | {"node": "lon"},
            "linkdelay cannot weight the kernel's routes on lon",
        ),
    ),
    "the router refuses": (
        {ROUTER_UP: NO},
        ("RouterFailing", DAEMON | ROUTER, "linkdelay cannot set the costs of bird:lon"),
    ),
    "a protocol stays disabled": (
        {HELD_OFF: YES},
        (
            "RouterHeldOff",
            DAEMON | ROUTER | {"reason": "protocol_disabled"},
            "The costs of bird:lon are frozen: protocol_disabled",
        ),
    ),
    "a raised cost is frozen": (
        {series("linkdelay_router_frozen_costs", **ROUTER): YES},
        ("RaisedCostFrozen", DAEMON | ROUTER, "Raised costs of bird:lon cannot be lowered"),
    ),
    "a drain by hand lasts": (
        {series("linkdelay_router_operator_holds", **INTERFACE): YES},
        (
            "CostLeftToOperator",
            DAEMON | INTERFACE,
            "The isis cost of eth0 on bird:lon is not driven",
        ),
    ),
    "a cost swings": (
        {COST: "10 30 " * 31},
        (
            "CostFlapping",
            DAEMON | ROUTER | {"interface": "eth0"},
            "The cost of eth0 on bird:lon keeps changing",
        ),
    ),
    "one link is down and one long forgotten": (
        {LINK_UP: "1x19 0x40", of_link("up", link="b"): "1x9 0x9 stale"},
        ("LinksLost", {"node": "lon"}, "lon has lost 2 of its links"),
    ),
    "overload with pauses, seen by two daemons": (
        {
            OVERLOADED: "1x11 0 " * 5,
            of_link("overloaded", instance="e"): YES,
            LOSS: "0.2x60",
            P99: YES,
        },
        ("LinkOverloaded", LINK, 'ge-0/0 "a" on lon is overloaded'),
    ),
    "loss": ({LOSS: "0.02x60"}, ("LinkLosingPackets", LINK, 'ge-0/0 "a" on lon drops 2%')),
    "delay": ({P99: "0.3x60"}, ("LinkSlow", LINK, 'ge-0/0 "a" on lon has a p99 of 300ms')),
}


def promtool(*arguments):
    done = subprocess.run([installed("promtool"), *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def check(folder, changes, expected):
    case = {
        "interval": "30s",
        "input_series": [
            {"series": k, "values": v.strip()} for k, v in (HEALTHY | changes).items()
        ],
        "alert_rule_test": [
            {"eval_time": "30m", "alertname": name, "exp_alerts": expected.get(name, [])}
            for name in RULES
        ],
    }
    tests = {"rule_files": [str(RULES_FILE)], "evaluation_interval": "30s", "tests": [case]}
    (folder / "tests.yml").write_text(json.dumps(tests))
    promtool("test", "rules", folder / "tests.yml")


def test_the_scrape_config_and_the_rules_are_valid():
    promtool("check", "config", FOLDER / "prometheus.yml")


@pytest.mark.parametrize("case", QUIET)
def test_nothing_fires(tmp_path, case):
    check(tmp_path, QUIET[case], {})


@pytest.mark.parametrize("case", FIRING)
def test_one_fault_fires_one_alert(tmp_path, case):
    changes, (name, labels, summary) = FIRING[case]
    rule = RULES[f"Linkdelay{name}"]
    alert = {
        "exp_labels": labels | rule["labels"],
        "exp_annotations": rule["annotations"] | {"summary": summary},
    }
    check(tmp_path, changes, {rule["alert"]: [alert]})


def test_a_warning_that_comes_and_goes_fires_one_alert_with_its_own_advice(tmp_path):
    rule = RULES["LinkdelayLinkWarning"]
    advice = dict(re.findall(r'"(\w+)" -}} (.*?) {{', rule["annotations"]["description"]))
    assert advice.keys() == WARNINGS.keys()
    alerts = [
        {
            "exp_labels": LINK | {"reason": reason} | rule["labels"],
            "exp_annotations": {
                "summary": f'ge-0/0 "a" on lon has the warning {reason}',
                "description": f"{text} `linkdelay explain NODE LINK` says more.",
            },
        }
        for reason, text in advice.items()
    ]
    changes = {of_link("warning", reason=reason): "1x3 stale " * 12 for reason in advice}
    check(tmp_path, changes, {rule["alert"]: alerts})


def test_every_alert_has_a_case_and_is_in_the_docs():
    tested = {"LinkWarning", *(name for _, (name, *_) in FIRING.values())}
    assert {f"Linkdelay{name}" for name in tested} == RULES.keys()
    page = (CHECKOUT / "docs" / "deployment.md").read_text()
    assert [name for name in RULES if f"`{name}`" not in page] == []
