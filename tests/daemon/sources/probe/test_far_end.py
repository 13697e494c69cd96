from ipaddress import ip_address

from daemon.common.far_end import is_point_to_point, read_addressing
from tests.support.netns import lab

__all__ = ["lab"]

FAR_ENDS = {
    "10.0.0.1/30": "10.0.0.2",
    "10.0.1.2/30": "10.0.1.1",
    "10.0.2.0/31": "10.0.2.1",
    "10.0.3.1/31": "10.0.3.0",
    "10.0.4.1 peer 10.9.9.9": "10.9.9.9",
    "fd00::1/127": "fd00::",
    "fd01::1 peer fd02::2": "fd02::2",
    "10.0.5.1/24": None,
    "10.0.6.1/32": None,
    "10.0.7.1/29": None,
    "fe80::1/64": None,
}


def test_the_far_end_is_found_from_the_kernels_addresses(lab):
    host = lab.host("a")
    commands = ["link set lo up"]
    for number, address in enumerate(FAR_ENDS):
        commands += [
            f"link add eth{number} index {100 + number} type veth peer name far{number}",
            f"address add {address} dev eth{number}",
        ]
    host.run("sysctl -qw net.ipv6.conf.default.disable_ipv6=0")
    (batch := lab.folder / "commands").write_text("\n".join(commands))
    host.run(f"ip -batch {batch}")
    with host.entered():
        found = read_addressing()
        for number, far_end in enumerate(FAR_ENDS.values()):
            assert found[100 + number].other_end() == (far_end and ip_address(far_end))
            assert is_point_to_point(f"eth{number}") == bool(far_end)
        assert not is_point_to_point("missing")
