"""The ways to route the lab's network. All daemons keep their default timers."""

import subprocess
from pathlib import Path

from benchmarks.routing.lab.network import SINK, Network, port
from tests.support.daemon import LINKDELAY
from tests.support.polling import wait_for
from tests.support.routers import RealFrr

# babeld's cost of a wired link, which its penalty of up to 150 is meant to be compared with.
_BABEL_COST = 96


def start_static(network: Network, *, frr: bool) -> dict[str, dict[str, str]]:
    """OSPF with the layout's costs. The result is the `[[routers]]` keys that drive each router."""
    return _start_frr(network) if frr else _start_bird(network)


def _start_frr(network: Network) -> dict[str, dict[str, str]]:
    keys = {}
    for name, router in network.routers.items():
        ports = [port(peer) for peer in network.costs[name]]
        frr = RealFrr(router, ports + ["lan"] * (name in network.hosts))
        lines = ["configure terminal"]
        for each, cost in zip(ports, network.costs[name].values(), strict=True):
            lines += [f"interface {each}", "ip ospf network point-to-point", f"ip ospf cost {cost}"]
        frr.vtysh("\n".join(lines))
        keys[name] = frr.settings
    return keys


def _start_bird(network: Network) -> dict[str, dict[str, str]]:
    keys = {}
    for number, (name, router) in enumerate(network.routers.items(), 1):
        base = network.lab.folder / name
        costs = {port(peer): cost for peer, cost in network.costs[name].items()}
        constants = (f"define 'linkdelay_{each}' = {cost};\n" for each, cost in costs.items())
        Path(f"{base}.costs").write_text("".join(constants))
        links = (
            f"interface \"{each}\" {{ type ptp; cost 'linkdelay_{each}'; }};" for each in costs
        )
        Path(f"{base}.conf").write_text(f"""
            include "{base}.costs";
            router id 10.78.0.{number};
            protocol device {{ }}
            protocol kernel {{ ipv4 {{ export all; }}; }}
            protocol ospf v2 {{ area 0 {{ {" ".join(links)} interface "lan" {{ stub; }}; }}; }}
        """)
        router.start("bird", "-f", "-c", f"{base}.conf", "-s", f"{base}.ctl")
        keys[name] = {"kind": "bird", "socket": f"{base}.ctl", "include_file": f"{base}.costs"}
    return keys


def start_babeld(network: Network) -> None:
    """With its round-trip metric, and the layout's costs in proportion."""
    scale = _BABEL_COST / network.layout.costs["ab"]
    for name, router in network.routers.items():
        base = network.lab.folder / name
        lines = ["default type wired enable-timestamps true max-rtt-penalty 150"]
        for peer, cost in network.costs[name].items():
            with router.entered():
                Path(f"/proc/sys/net/ipv6/conf/{port(peer)}/disable_ipv6").write_text("0")
            lines.append(f"interface {port(peer)} rxcost {round(cost * scale)}")
        lines += ["redistribute if lan proto 2 allow", "redistribute local deny"]
        Path(f"{base}.conf").write_text("\n".join(lines) + "\n")
        files = "-c", f"{base}.conf", "-I", f"{base}.pid", "-S", f"{base}.state"
        router.start("babeld", *files, stderr=subprocess.DEVNULL)


def start_linkdelay(network: Network, *, probes: bool, frr: bool) -> None:
    """A daemon on each router. The sink sends only acknowledgements, and needs one for probes."""
    keys = start_static(network, frr=frr)
    brokers = _start_broker(network) if network.layout.broker else {}
    for name, router in network.routers.items():
        if name == SINK and not probes:
            continue
        base = network.lab.folder / name
        lines = ["[agent]", f'node = "{name}"']
        for peer, cost in network.costs[name].items():
            lines += ["[[agent.interfaces]]", f'name = "{port(peer)}"', f'peer = "{peer}"']
            lines += [f"ospf_cost = {cost}", f"probe = {str(probes).lower()}"]
        lines += ["[[routers]]", *(f'{key} = "{value}"' for key, value in keys[name].items())]
        if brokers:
            lines += ["[mqtt]", f'broker = "mqtt://{brokers[name]}"', f'nodes = ["{name}"]']
        Path(f"{base}.toml").write_text("\n".join(lines) + "\n")
        Path(f"{base}.state").mkdir()
        log = Path(f"{base}.log")
        with log.open("w") as file:
            state = "env", f"STATE_DIRECTORY={base}.state"
            daemon = router.start(
                *state, *LINKDELAY, "run", "--config", f"{base}.toml", stderr=file
            )
        _wait_for_daemon(daemon, log)


def _wait_for_daemon(daemon: subprocess.Popen, log: Path) -> None:
    def listens() -> bool:
        if daemon.poll() is not None:
            raise RuntimeError(log.read_text()[-500:])
        return "listening" in log.read_text()

    wait_for(listens, "the daemon", seconds=300)


def _start_broker(network: Network) -> dict[str, str]:
    """Each router reaches the broker over a link of its own. The result is the address for each."""
    host, config = network.lab.host("broker"), network.lab.folder / "mosquitto.conf"
    addresses = {name: network.lab.connect(each, host)[1] for name, each in network.routers.items()}
    config.write_text("listener 1883\nallow_anonymous true\n")
    host.start("mosquitto", "-c", config, stderr=subprocess.DEVNULL)
    return addresses
