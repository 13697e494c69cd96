"""The examples of docs/routers.md, with their files moved into a temporary folder."""

import re
import shlex

import msgspec
import pytest

from daemon.cli.display.explanation import explained
from daemon.config import load_config
from daemon.outputs.http.ospf import Explanation
from daemon.outputs.routers.output import RouterOutput
from estimator import LinkEstimate
from tests.daemon.outputs.routers.driving import driven, estimate
from tests.support.daemon import Daemon, linkdelay, patched
from tests.support.polling import eventually, wait_for
from tests.support.routers import RealBird, RealFrr, arrives_on, with_ipv6
from tests.test_docs import ROOT, blocks

PAGE = ROOT / "docs" / "routers.md"
V4, V6 = "10.78.1.1", "fd00::1"


@pytest.fixture
def moved(tmp_path):
    return lambda text: re.sub("/etc/linkdelay|/var/lib", str(tmp_path), text)


@pytest.fixture
def examples(moved):
    tomls = dict(zip(("frr", "ospf", "bgp", "babel"), blocks(PAGE, "toml"), strict=True))
    confs = dict(zip(("ospf", "bgp", "babel"), blocks(PAGE, "bird"), strict=True))
    return {name: (moved(text), moved(confs.get(name, ""))) for name, text in tomls.items()}


def succeeds(*command):
    done = linkdelay(*command)
    assert done.returncode == 0, done.stderr
    return done.stdout


def started(host, file, toml, bird_conf):
    """A BIRD with this config, after `restore-costs` has made its include file."""
    file.write_text(f'{toml}socket = "{file.parent}/none"\n')
    succeeds("restore-costs", "--config", file)
    bird = RealBird(host, [], config=bird_conf)
    file.write_text(f'{toml}socket = "{bird.socket}"\n')
    return bird


def test_frr_is_driven_paused_and_drained_without_a_restart(lab, tmp_path, examples):
    lon, other = with_ipv6(lab.host("lon")), lab.host("other")
    far = {name: lab.connect(lon, other, (name, name))[1] for name in ("eth0", "wg0")}
    lon.tbf("wg0", rate_bps=1e6, limit_bytes=20_000)
    normal = {"ospf": "ip ospf cost", "ospf6": "ipv6 ospf6 cost", "isis": "isis metric"}
    more = {
        protocol: f"interface eth0\n{line} {cost}\ninterface wg0\n{line} 60\n"
        for (protocol, line), cost in zip(normal.items(), (100, 100, 1000), strict=True)
    }
    frr = RealFrr(lon, list(far), tuple(normal), more_config=more)
    toml = f'{examples["frr"][0]}socket = "{frr.folder}"\nmin_interval_seconds = 0.2\n'
    live = toml.replace("dry_run = true", "check_interval_seconds = 1")

    def of(name):
        return [frr.costs(protocol)[name] for protocol in normal]

    def shown(name):
        return daemon.metric("linkdelay_router_cost", interface=name, protocol="isis") or 0

    lon.send(far["wg0"], other.receive().port, rate_bps=2e6, seconds=200)
    # No neighbour reads this router's LSAs.
    quick = patched("from daemon.outputs.routers.frr import Frr\nFrr.spacing_seconds = 0.01")
    with (
        lon.entered(),
        Daemon(tmp_path, "--interval", "0.25", config=toml, program=quick) as daemon,
    ):
        wait_for(lambda: shown("wg0") > 60, "the dry run's cost to rise")
        assert of("wg0") == [60] * 3
        daemon.reload(live)
        wait_for(lambda: min(of("wg0")) > 60, "the cost to rise")
        since = len(daemon.log)
        daemon.reload(live.replace('"eth0",', '"eth0", routing = "drained",'))
        wait_for(lambda: of("eth0") == [65534, 65534, 16777214], "the drain")
        assert not re.search(
            r"wg0: \S+ cost \d+ to 60, because (it|linkdelay) is", daemon.log[since:]
        )

        frr.configure("interface wg0", "ipv6 ospf6 cost 65535", protocol="ospf6")
        daemon.wait_for_log("wg0: OSPFv3 cost is left to the operator")
        explanation = msgspec.convert(daemon.get("/v1/links/lon/wg0/explain").json, Explanation)
        said = " ".join(explained(explanation, unicode=True).split())
        assert "OSPFv3 cost of wg0 on frr:lon is 65535" in said
        assert "left to the operator" in said
        assert "IS-IS cost of wg0" in said
        changes = {"kind": "router_cost", "link": "eth0"}
        wait_for(lambda: "the config drains it" in daemon.get("/v1/changes", changes).text)

        daemon.reload(live.partition("[[routers]]")[0])
        wait_for(lambda: of("eth0") + of("wg0") == [100, 100, 1000, 60, 65535, 60], "the removal")
        assert daemon.stop() == 0
        assert "need a restart" not in daemon.log


def test_bird_moves_ipv4_and_ipv6_off_an_overloaded_link(lab, tmp_path, examples, moved):
    toml, bird_conf = examples["ospf"]
    commands = moved("".join(blocks(PAGE, "sh"))).splitlines()
    init, restore_costs, check_config, run = (shlex.split(each)[1:] for each in commands)
    file = tmp_path / "linkdelay.toml"

    lon, par = with_ipv6(lab.host("lon")), with_ipv6(lab.host("par"))
    far = {name: lab.connect(lon, par, (name, name))[1] for name in ("eth0", "wg0")}
    # Like a WireGuard interface, wg0 has no rate.
    lon.tbf("eth0", rate_bps=1e6, limit_bytes=20_000)
    for address in (V4, V6):
        par.run(f"ip address add {address} dev lo")

    def quick(text):
        return text.replace("ptp;", "ptp; hello 1; dead 40; retransmit 2;")

    normal = {"eth0": 100, "wg0": 250, "wg0:ospf6": 300}
    plain = re.sub(r"'linkdelay_(.+?)'", lambda found: str(normal[found[1]]), bird_conf)
    plain = quick(plain.partition("\n")[2])
    bird = RealBird(lon, [], config=plain)
    stubs = plain.replace("area 0 {", f"area 0 {{ stubnet {V4}/32;", 1).replace("2.1;", "2.2;")
    RealBird(par, [], config=stubs.replace("v3 { area 0 {", f"v3 {{ area 0 {{ stubnet {V6}/128;"))
    wait_for(lambda: len(bird.costs()) == 2)

    def ways():
        return {arrives_on(lon, par, address) for address in (V4, V6)}

    with lon.entered():
        printed = moved(succeeds(*init))
        written = load_config(file)
        file.write_text(f'{toml}socket = "{bird.socket}"\n')
        assert load_config(file).agent == written.agent
        needed = {line.strip() for line in bird_conf.splitlines() if "linkdelay" in line}
        assert needed <= {line.partition("#")[0].strip() for line in printed.splitlines()}

        succeeds(*restore_costs)
        bird.config_file.write_text(quick(bird_conf))
        assert "Reconfigured" in bird.birdc("configure")
        file.write_text(file.read_text().replace("dry_run = true", "min_interval_seconds = 0.2"))
        succeeds(*check_config)
        wait_for(lambda: ways() == {"eth0"}, "OSPF to converge", seconds=90)

        lon.send(far["eth0"], par.receive().port, rate_bps=2e6, seconds=200)
        with Daemon(tmp_path, *run[1:], "--interval", "0.25") as daemon:
            wait_for(lambda: ways() == {"wg0"}, "the traffic to move", seconds=90)
            assert daemon.link("lon", "wg0")["status"] == "ok"
            assert daemon.stop() == 0
    shown = re.findall(r"Cost: (\d+)", bird.birdc("show ospf interface"))
    assert sorted(map(int, shown)) == [100, 100, 250, 300]


async def test_bgp_prefers_the_tunnel_with_the_lowest_delay(lab, tmp_path, examples):
    lon, par = lab.host("lon"), lab.host("par")
    sessions = (
        f'router id 2; protocol device {{ }} protocol static {{ ipv4; route {V4}/32 via "lo"; }}'
    )
    for n in (0, 1):
        lab.connect(lon, par, (f"wg{n}", f"wg{n}"))
        lon.run(f"ip address add 10.0.{n}.1/30 dev wg{n}")
        par.run(f"ip address add 10.0.{n}.2/30 dev wg{n}")
        sessions += f"""protocol bgp {{ local 10.0.{n}.2 as 65002; neighbor 10.0.{n}.1 as 65001;
            connect delay time 1; ipv4 {{ import none; export all; }}; }}"""
    par.run(f"ip address add {V4} dev lo")
    toml, bird_conf = examples["bgp"]
    file = tmp_path / "linkdelay.toml"
    log = tmp_path / "bird.log"
    bird_conf = f'log "{log}" all; debug protocols {{ events }};\n{bird_conf}'
    bird = started(lon, file, toml.replace("= 60", "= 0.1"), bird_conf)
    RealBird(par, [], config=sessions)

    def links(*delays):
        return [
            LinkEstimate(
                ts=0,
                node="lon",
                link=f"wg{n}",
                peer="par",
                status="ok",
                cost_seconds=delay,
                idle_cost_seconds=delay,
                propagation_basis="measured",
            )
            for n, delay in enumerate(delays)
        ]

    await eventually(lambda: bird.birdc("show protocols").count("Established") == 2)
    async with driven(RouterOutput(load_config(file).routers[0]), *links(0.03, 0.02)) as feed:
        await eventually(lambda: arrives_on(lon, par, V4) == "wg1")
        feed.links = links(0.03, 0.08)
        await eventually(lambda: arrives_on(lon, par, V4) == "wg0")
    assert bird.birdc("show protocols").count("Established") == 2
    assert log.read_text().count("BGP session established") == 2

    with lon.entered():
        printed = succeeds("init", file, "--force", "-i", "wg0", "-i", "wg1")
    assert "bgp_local_pref = 65535 - 'linkdelay_wg1';  # in the import filter of via_wg1" in printed
    assert load_config(file).routers[0].min_interval_seconds == 60


async def test_babel_moves_the_neighbours_traffic_off_its_bad_link(lab, tmp_path, examples):
    lon, par = with_ipv6(lab.host("lon")), with_ipv6(lab.host("par"))
    lab.connect(lon, par)
    lab.connect(lon, par, ("to-spare", "to-spare"))
    lon.run(f"ip address add {V6} dev lo")
    par.run("ip address add fd00::2 dev lo")
    toml, bird_conf = examples["babel"]
    bird_conf = bird_conf.replace("wired;", "wired; hello interval 500 ms; limit 1;")
    bird_conf = bird_conf.replace('"to-*" {', '"to-*" { rxcost 150;')
    file = tmp_path / "linkdelay.toml"
    started(lon, file, toml, bird_conf)
    of_par = bird_conf.replace("2.1;", "2.2;").replace("'linkdelay_from_par'", "96")
    RealBird(par, [], config=of_par.replace("to-par", "to-lon"))

    def ways():
        return arrives_on(par, lon, V6), arrives_on(lon, par, "fd00::2")

    await eventually(lambda: arrives_on(par, lon, V6) == "to-par")
    output = RouterOutput(load_config(file).routers[0])
    async with driven(output, estimate("to-lon", 3, node="par", peer="lon")):
        await eventually(lambda: ways() == ("to-spare", "to-lon"))
    await eventually(lambda: ways() == ("to-par", "to-lon"))
