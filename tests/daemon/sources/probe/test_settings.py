import pytest

from daemon.common.errors import UserError
from daemon.config.agent import AgentSettings, InterfaceSettings
from daemon.config.loading import load_config


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"probe": "far.example"}, "far end's IPv4 or IPv6 address"),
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
    interfaces = tuple(InterfaceSettings(name=f"eth{n}", probe=True) for n in range(links))
    assert AgentSettings(interfaces=interfaces, probe_hz=probe_hz).probes_per_second == expected
