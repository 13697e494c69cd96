"""`init`, `check-config` and `restore-costs`, on the way to a first run."""

import re
import tomllib

import pytest

from daemon.common.errors import UserError
from daemon.config import load_config
from daemon.outputs.routers.checks import check_routers
from tests.support.daemon import linkdelay
from tests.support.polling import wait_for
from tests.support.processes import installed
from tests.support.routers import RealBird, RealFrr


@pytest.fixture
def file(tmp_path):
    return tmp_path / "linkdelay.toml"


@pytest.fixture
def host(lab):
    """`ptp` has a /30 and no rate. The others have a /24, and all but `bare` have a rate."""
    a, b = lab.host("a"), lab.host("b")
    for number, name in enumerate(["ptp", "lan", "bare", "stub", "drained", "odd+name"]):
        lab.connect(a, b, (name, name))
        if name != "ptp":
            a.run(f"ip address flush dev {name}")
            a.run(f"ip address add 10.79.{number}.1/24 dev {name}")
        if name not in ("ptp", "bare"):
            a.tbf(name, rate_bps=1e7)
    return a


OSPF_COSTS = {"ptp": 70, "lan": 5, "bare": 30, "stub": 40, "drained": 65535, "odd+name": 50}


def bird_on(host):
    bird = RealBird(host, ["ptp"])
    stanzas = "".join(
        f'interface "{name}" {{ cost {cost}; stub {int(name == "stub")}; }};'
        for name, cost in OSPF_COSTS.items()
    )
    config = f"router id 1; protocol device {{ }} protocol ospf {{ area 0 {{ {stanzas} }}; }}"
    bird.config_file.write_text(config)
    bird.birdc("configure")
    return bird


def frr_on(host):
    frr = RealFrr(host, list(OSPF_COSTS))
    lines = [f"interface {name}\nip ospf cost {cost}" for name, cost in OSPF_COSTS.items()]
    frr.vtysh("\n".join(["configure terminal", *lines, "interface stub\nip ospf passive"]))
    return frr


def normal_costs(router):
    return {each.name: each.cost for each in router.interfaces}


def run_init(host, file, **flags):
    with host.entered():
        done = linkdelay("init", file, *(f"--{key}={value}" for key, value in flags.items()))
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize("start", [bird_on, frr_on])
def test_init_writes_a_dry_run_for_the_interfaces_that_can_be_driven(host, file, start):
    router = start(host)
    wait_for(lambda: router.costs() == OSPF_COSTS)
    said = run_init(host, file, node="lon").stdout
    config = load_config(file)
    [written] = config.routers
    assert (written.kind, written.socket) == (router.settings["kind"], router.settings["socket"])
    assert (written.node, written.dry_run) == ("lon", True)
    assert normal_costs(written) == {"lan": 5, "ptp": 70}
    assert {each.name: each.probe for each in config.agent.interfaces} == {
        "ptp": True,
        **dict.fromkeys(["lan", "stub", "drained", "odd+name"], False),
    }
    assert check_routers(config) == []
    for remark in ("it is left out", "is passive", "drained link", "safely", "coarse steps"):
        assert said.count(remark) == 1
    assert ("cost 'linkdelay_lan';" in said) == (written.kind == "bird")
    assert router.costs() == OSPF_COSTS

    left_out = re.search(r"^# \[\[agent.interfaces.*?\n\n", file.read_text(), re.M | re.S)[0]
    file.write_text(file.read_text().replace(left_out, re.sub("(?m)^# ", "", left_out)))
    assert normal_costs(load_config(file).routers[0]) == {"bare": 30, "lan": 5, "ptp": 70}


def test_init_keeps_an_include_file_and_obeys_the_flags(host):
    bird = RealBird(host, ["ptp", "lan"])
    done = run_init(host, "-", interface="ptp,probe=false,link=lon-par")
    config = tomllib.loads(done.stdout)
    assert config["agent"]["interfaces"] == [{"name": "ptp", "ospf_cost": 10, "link": "lon-par"}]
    assert config["routers"] == [bird.settings | {"follow_delay": True, "dry_run": True}]
    assert "interface \"ptp\" { type ptp; cost 'linkdelay_ptp'; };" in done.stderr


def test_init_keeps_a_pattern(host, file):
    RealBird(host, ["ptp", "lan"])
    run_init(host, file, interface="p*,routing=paused")
    [entry] = load_config(file).routers[0].interfaces
    assert (entry.name, entry.cost, entry.routing) == ("p*", None, "paused")
    assert load_config(file).agent.interfaces[0].probe


def test_init_finds_a_socket_of_any_name_but_no_router_of_another_namespace(host, lab, file):
    elsewhere = lab.host("c")
    lab.connect(elsewhere, lab.host("d"), ("ptp", "ptp"))
    RealBird(elsewhere, ["ptp"])
    (lab.folder / "bird.conf").write_text("router id 1; protocol device { }")
    host.start(installed("bird"), "-fs", "own name", "-c", "bird.conf", cwd=lab.folder)
    wait_for((lab.folder / "own name").exists)
    said = run_init(host, file).stdout
    assert load_config(file).routers == ()
    assert re.findall("Left out BIRD at (.*?):", said) == [str(lab.folder / "own name")]


AGENT = """
    [agent]
    node = "lon"
    interfaces = [{ name = "eth0", link = "lon-par", ospf_cost = 20 }, { name = "eth1" }]
"""
BROKER = 'mqtt.broker = "mqtt://127.0.0.1"\n'
FRR = '[[routers]]\nkind = "frr"\n'
ETH0 = 'interfaces = [{ name = "eth0", cost = 10, link = "lon-par" }]\n'
OF_LONDON = f'{FRR}node = "london"\n{ETH0}'


def checked(file, text):
    file.write_text(text)
    return check_routers(load_config(file))


def test_a_router_takes_its_node_and_interfaces_from_the_agent(file):
    assert checked(file, AGENT + FRR) == []
    short = load_config(file).routers
    checked(file, f'{AGENT}{FRR}node = "lon"\n{ETH0.replace("10", "20")}')
    assert short == load_config(file).routers


def test_a_pattern_of_the_agent_spares_an_interface_with_an_entry_of_its_own(file):
    assert checked(file, AGENT.replace('"eth1" }', '"eth1" }, { name = "eth*" }') + FRR) == []
    [router] = load_config(file).routers
    entries = [router.entry_for(name, "ospf") for name in ("eth0", "eth1", "eth2", "eth 3", "wg0")]
    assert [each and each.routing for each in entries] == ["auto", "paused", "auto", None, None]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (FRR + ETH0, r"routers\[0\]: missing key `node`"),
        ("[agent]\n" + FRR, "missing key `interfaces`"),
        (f'{AGENT}{FRR}node = "par"', "missing key `interfaces`"),
        (f"{AGENT}{FRR}max_cost = 19", "over max_cost"),
        (AGENT.replace("eth0", "eth 0") + FRR, "cannot be given to a router safely"),
        (AGENT + FRR.replace("frr", "quagga"), "kind must be one of bird, frr, linux"),
        (f"{AGENT}[[routers]]", "missing key `kind`"),
        (f"{AGENT}{FRR}protocol = []", "did you mean 'protocols'"),
        (AGENT + FRR + FRR, "taken already"),
        (AGENT + OF_LONDON, "nothing reports the node 'london'; the config has 'lon'"),
        (f'links = [{{ node = "london", link = "x" }}]{AGENT}{OF_LONDON}', "nothing reports"),
        (f'{BROKER}mqtt.nodes = ["lon"]\nfleet.learn = false\n{OF_LONDON}', "nothing reports"),
        (AGENT + FRR + ETH0.replace("lon-par", "eth0"), "nothing reports the link 'eth0'"),
        (f'{AGENT}[[routers]]\nkind = "bird"\ninclude_file = "linkdelay.toml"', "left alone"),
    ],
)
def test_a_router_that_could_never_work_is_refused(file, text, cause):
    with pytest.raises(UserError, match=cause):
        checked(file, text)


@pytest.mark.parametrize(
    ("sources", "warnings"),
    [(BROKER + AGENT, 1), ("", 1), (f'{BROKER}mqtt.nodes = ["london"]\n', 0)],
)
def test_a_node_that_a_broker_may_report_is_at_most_a_warning(file, sources, warnings):
    assert len(checked(file, sources + OF_LONDON)) == warnings


@pytest.mark.parametrize(("broker", "status"), [("", 1), (BROKER, 0)])
def test_check_config_names_the_node(file, broker, status):
    file.write_text(broker + AGENT + OF_LONDON)
    done = linkdelay("check-config", file)
    assert done.returncode == status
    assert "reports the node 'london'" in done.stderr


def bird_config(file, include_file, more=""):
    keys = f'kind = "bird"\nsocket = "{file.parent}/bird.ctl"\ninclude_file = "{include_file}"'
    file.write_text(f"{AGENT}[[routers]]\n{keys}\n{more}")


@pytest.mark.parametrize("dry_run", ["true", "false"])
def test_the_include_file_can_be_created_before_bird_runs(file, dry_run):
    bird_config(file, "new/folder/costs.conf", f"dry_run = {dry_run}")
    assert linkdelay("restore-costs", "--config", file).returncode == 0
    assert "define 'linkdelay_eth0' = 20;" in (file.parent / "new/folder/costs.conf").read_text()


def test_an_include_file_that_cannot_be_created_is_a_failure_even_in_a_dry_run(file):
    bird_config(file, "linkdelay.toml/costs.conf", "dry_run = true")
    done = linkdelay("restore-costs", "--config", file)
    assert done.returncode == 1
    assert "was not created" in done.stderr
