import pytest

from daemon.cli.agent_options import interface_keys
from daemon.common.errors import UserError
from daemon.config.agent import AgentSettings, InterfaceSettings
from daemon.config.loading import load_config


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"probe": "10.0.0.300"}, "a host name, or the far end's IPv4 or IPv6 address"),
        ({"probe": "true"}, "not 'true'"),
        ({"probe": ["far.example", "far example"]}, "not 'far example'"),
        ({"probe": ["far.example", "far.example"]}, "given twice"),
        ({"probe": []}, "length >= 1"),
        ({"probe": [f"10.0.0.{n}" for n in range(9)]}, "length <= 8"),
        ({"probe": ["a", "b"], "probe_source_port": 4000}, "for one target"),
        ({"probe": True, "probe_source_port": 862}, "cannot be probe_port"),
        ({"name": "wg*", "link": "tunnel"}, "a pattern cannot have link"),
        ({"probe": "10.0.0.2/30"}, "without a prefix length"),
        ({"probe": "ff02::1"}, "far end's IPv4 or IPv6 address"),
        ({"probe": True, "reflect_from": ["everyone"]}, "not an IP prefix"),
        ({"reflect_from": ["10.0.0.0/8"]}, "no effect without probe"),
    ],
)
def test_a_wrong_key_is_refused_with_its_cause(keys, cause):
    with pytest.raises(UserError, match=cause):
        load_config(flags={"agent.interfaces": [{"name": "eth0", **keys}]})


@pytest.mark.parametrize(
    ("links", "probe_hz", "expected"), [(1, None, 10), (4, None, 6), (64, None, 1.5), (64, 20, 20)]
)
def test_many_links_share_the_default_rate(links, probe_hz, expected):
    assert AgentSettings(probe_hz=probe_hz).probes_per_second(links) == expected


def test_a_flag_gives_several_targets():
    keys = interface_keys("wan*,probe=192.0.2.1,peer=hub,probe=far.example")
    [entry] = load_config(flags={"agent.interfaces": [keys]}).agent.interfaces
    assert entry.targets == ("192.0.2.1", "far.example")


def test_an_exact_entry_wins_and_then_the_first_pattern():
    entries = {"wg1?": "first", "wg*": "second", "wg10": "exact"}
    interfaces = [InterfaceSettings(name=name, peer=peer) for name, peer in entries.items()]
    agent = AgentSettings(interfaces=(*interfaces, InterfaceSettings(name="eth0", link="wg3")))
    found = {name: agent.entry_for(name) for name in ("wg10", "wg11", "wg2", "wg3", "eth1")}
    peers = {each.name: each.peer for each in found.values() if each}
    assert peers == {"wg10": "exact", "wg11": "first", "wg2": "second"}
