import random
import re
from ipaddress import ip_address, ip_network

import pytest

from daemon.common.errors import UserError
from daemon.config import load_config
from daemon.config.sections import AltoSettings
from daemon.outputs.alto.network_map import DEFAULT_PID, Addresses, Pids, pid_name
from daemon.outputs.alto.requests import client_endpoint


def test_pid_names_are_legal_and_never_collide():
    rng = random.Random(1)
    tails = ("".join(rng.choices("a_.: \n/é٣東🙂", k=rng.randint(1, 4))) for _ in range(3000))
    names = {"x" * rng.choice((0, 38, 62)) + tail for tail in tails} | {DEFAULT_PID}
    names |= {pid_name(name) for name in names}
    pids = {pid_name(name) for name in names}
    assert len(pids - {DEFAULT_PID}) == len(names)
    assert all(re.fullmatch(r"[0-9A-Za-z:@_-]{1,64}", pid) for pid in pids)


def test_pid_names_are_as_documented():
    assert pid_name("lon-1_a@b") == "lon-1_a@b"
    assert pid_name("r1.lon") == "r1_lon:0a20966f313cce92845b59f0"


@pytest.mark.parametrize("base", ["10.0.0.0/8", "2001:db8::/32"])
def test_the_longest_prefix_wins(base):
    rng, base = random.Random(1), ip_network(base)

    def address():
        return base[rng.getrandbits(10) << (base.max_prefixlen - base.prefixlen - 10)]

    prefixes = {
        ip_network((address(), base.prefixlen + rng.randint(4, 10)), strict=False): f"n{number}"
        for number in range(80)
    }
    addresses = Addresses(AltoSettings(prefixes={n: (str(p),) for p, n in prefixes.items()}))
    for each in (address() + rng.randrange(99) for _ in range(500)):
        matches = [(prefix.prefixlen, node) for prefix, node in prefixes.items() if each in prefix]
        assert addresses.pid(each) == max(matches, default=(0, DEFAULT_PID))[1]


def test_a_node_may_take_the_default_route_of_one_family():
    addresses = Addresses(AltoSettings(prefixes={"exit": ("0.0.0.0/0",), "a": ("::1",)}))
    assert addresses.groups == {
        "exit": {"ipv4": ["0.0.0.0/0"]},
        "a": {"ipv6": ["::1/128"]},
        DEFAULT_PID: {"ipv6": ["::/0"]},
    }
    assert addresses.pid(ip_address("0.0.0.1")) == "exit"


def test_the_tag_follows_the_content_alone():
    def tag(nodes, *prefixes):
        return Pids(tuple(nodes), Addresses(AltoSettings(prefixes={"a": prefixes}))).vtag.tag

    same = {tag("ab", "::1", "10.0.0.0/8"), tag("b", "10.0.0.0/8", "0::1/128")}
    assert len(same) == 1
    assert len(same | {tag("abc", "::1", "10.0.0.0/8"), tag("ab", "::1")}) == 3


@pytest.mark.parametrize(
    ("remote", "endpoint"),
    [("::ffff:127.0.0.1", "ipv4:127.0.0.1"), ("fe80::1%eth0", "ipv6:fe80::1"), ("::1", "ipv6:::1")],
)
def test_a_clients_own_address(remote, endpoint):
    assert client_endpoint(remote) == endpoint


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ('a = ["10.0.0.1/8"]', "a prefix of 'a': 10.0.0.1/8 has host bits set"),
        ('a = ["lon"]', "'lon' does not appear to be"),
        ('a = ["fe80::%eth0/64"]', "has a zone"),
        ('a = ["::/0"]\nb = ["0::/0"]', "::/0 is given to both 'a' and 'b'"),
        ('a = "10.0.0.0/8"', "alto.prefixes.*Expected `array`"),
    ],
)
def test_a_bad_prefix_is_refused_with_its_cause(tmp_path, lines, cause):
    (file := tmp_path / "config.toml").write_text(f"[alto.prefixes]\n{lines}")
    with pytest.raises(UserError, match=cause):
        load_config(file)


def test_node_names_are_not_taken_for_keys_with_units(tmp_path):
    (file := tmp_path / "config.toml").write_text(
        '[alto.prefixes]\nx_bytes = ["::1"]\nx_file = ["::2"]\n"r1.lon" = ["::3"]'
    )
    assert list(load_config(file).alto.owners.values()) == ["x_bytes", "x_file", "r1.lon"]
