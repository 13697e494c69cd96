"""The part of test_debian_kernel.py that runs in the guest: one link for each kind of scheduler.

It leaves the agent's reports and the times of every packet in the folder that it is given. It uses
only the standard library, since the emulator takes many seconds to import numpy or pytest.
"""

import ctypes
import json
import shutil
import socket
import struct
import subprocess
import sys
import time
from pathlib import Path

VOICE, BULK = "voice", "bulk"
FRAME_BYTES = {VOICE: 200, BULK: 1000}
TUNNEL_SECONDS = 0.015
_TOS, _PRIORITY = {VOICE: 0xB8, BULK: 0}, {VOICE: 6, BULK: 0}
_ETHERNET_AND_UDP_BYTES = 42
# A burst takes 96 ms at 1 Mbit/s, which is too short for CoDel to drop any of it.
_TICKS, _TICK_SECONDS, _TICKS_PER_BURST, _BURST_PACKETS = 100, 0.04, 4, 12
_CLONE_NEWNET, _SO_RCVBUFFORCE, _SO_TIMESTAMPNS = 0x40000000, 33, 35

_TBF = "tbf rate {} burst 1600 limit 50000"
_STEER = "filter parent 1: protocol ip u32 match ip tos 0xb8 0xfc flowid 1:10"
# By interface, the arguments of `tc` without `add dev NAME`.
SCHEDULERS = {
    "cake": ["qdisc root cake bandwidth 1mbit diffserv3"],
    "htb": [
        "qdisc root handle 1: htb default 20",
        "class parent 1: classid 1:1 htb rate 1mbit",
        "class parent 1:1 classid 1:10 htb rate 100kbit ceil 250kbit prio 0 quantum 1500",
        "class parent 1:1 classid 1:20 htb rate 500kbit ceil 1mbit prio 1 quantum 3000",
        "qdisc parent 1:10 fq_codel",
        "qdisc parent 1:20 fq_codel",
        _STEER,
    ],
    "hfsc": [
        "qdisc root handle 1: hfsc default 20",
        "class parent 1: classid 1:1 hfsc ls m2 1mbit ul m2 1mbit",
        "class parent 1:1 classid 1:10 hfsc sc m2 200kbit",
        "class parent 1:1 classid 1:20 hfsc ls m2 800kbit",
        "qdisc parent 1:20 pfifo limit 70",
        _STEER,
    ],
    "prio": [f"qdisc root handle 1: {_TBF.format('1mbit')}", "qdisc parent 1:1 handle 2: prio"],
    "mqprio": [
        "qdisc root handle 1: mqprio num_tc 2 map 1 1 1 1 1 1 0 queues 1@0 1@1 hw 0",
        f"qdisc parent 1:1 {_TBF.format('250kbit')}",
        f"qdisc parent 1:2 {_TBF.format('1mbit')}",
    ],
}
_MEMBERS = "member0", "member1"
LOADED = (*SCHEDULERS, "bond")
_SUBNETS = {name: f"10.0.{number}" for number, name in enumerate((*LOADED, "under", "wg"))}


def _run(command, text=""):
    return subprocess.check_output(command.split(), input=text, text=True)


def _build():
    Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text("1")
    _run("ip netns add far")
    pairs = [
        f"link add {name} {'numtxqueues 2' * (name == 'mqprio')} type veth peer {name} netns far"
        for name in (*SCHEDULERS, *_MEMBERS, "under")
    ]
    _run("ip -batch -", "\n".join(pairs))
    secrets = [_run("wg genkey") for _ in range(2)]
    for side, option in enumerate(("", "-netns far")):
        commands = ["link add bond type bond mode balance-rr", "link add wg type wireguard"]
        commands += [f"link set dev {name} master bond" for name in _MEMBERS]
        for name, subnet in _SUBNETS.items():
            commands += [f"address add {subnet}.{side + 1}/30 dev {name}"]
            commands += [f"link set dev {name} {'arp off' * (name in LOADED)} up"]
            # With one address at both ends, no ARP packet is needed, and none disturbs the counts.
            commands += [f"link set dev {name} address 02:00:00:00:00:01"] * (name in LOADED)
        _run(f"ip {option} -batch -", "\n".join(commands))
        _run(f"tc {option} qdisc add dev under root netem delay {TUNNEL_SECONDS}s")
        _run(
            f"{'ip netns exec far' * side} wg set wg listen-port 5000 private-key /proc/self/fd/0"
            f" peer {_run('wg pubkey', secrets[1 - side])} allowed-ips 0.0.0.0/0"
            f" endpoint {_SUBNETS['under']}.{2 - side}:5000",
            secrets[side],
        )
    qdiscs = SCHEDULERS | {name: ["qdisc root " + _TBF.format("500kbit")] for name in _MEMBERS}
    added = [each.replace(" ", f" add dev {name} ", 1) for name in qdiscs for each in qdiscs[name]]
    _run("tc -batch -", "\n".join(added))


def _start_agent(node, prefix, *interfaces):
    file = Path(f"/run/{node}.jsonl")
    command = [*prefix, sys.executable, "-m", "daemon", "agent", "--jsonl", "--node", node]
    with file.open("w") as output:
        agent = subprocess.Popen([*command, *(f"-i{each}" for each in interfaces)], stdout=output)
    while not file.stat().st_size:
        assert agent.poll() is None
        time.sleep(1)
    return agent


def _receiver():
    setns = ctypes.CDLL(None).setns
    with Path("/run/netns/far").open() as far, Path("/proc/self/ns/net").open() as home:
        setns(far.fileno(), _CLONE_NEWNET)
        receiver = socket.socket(socket.AF_INET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        setns(home.fileno(), _CLONE_NEWNET)
    receiver.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 1 << 26)
    receiver.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
    receiver.bind(("", 9))
    return receiver


def _send():
    senders = {kind: socket.socket(socket.AF_INET, socket.SOCK_DGRAM) for kind in _TOS}
    for kind, sender in senders.items():
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, _TOS[kind])
        sender.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, _PRIORITY[kind])
    for tick in range(_TICKS):
        for link in LOADED:
            for kind in [BULK] * _BURST_PACKETS * (tick % _TICKS_PER_BURST == 0) + [VOICE]:
                text = f"{link} {kind} {time.time()}"
                payload = text.ljust(FRAME_BYTES[kind] - _ETHERNET_AND_UDP_BYTES).encode()
                senders[kind].sendto(payload, (f"{_SUBNETS[link]}.2", 9))
        time.sleep(_TICK_SECONDS)


def _received(receiver):
    """The link, the kind, and the Unix times of sending and of arrival, for each packet."""
    while True:
        try:
            payload, [(_, _, stamp)], _, _ = receiver.recvmsg(64, 64)
        except BlockingIOError:
            return
        link, kind, sent = payload.decode().split()
        seconds, nanoseconds = struct.unpack("qq", stamp)
        yield link, kind, float(sent), seconds + nanoseconds / 1e9


def main(folder):
    _build()
    receiver = _receiver()
    agents = [
        _start_agent("far", ["ip", "netns", "exec", "far"], "wg,probe=true"),
        _start_agent("near", [], *LOADED, "wg,probe=true,peer=far"),
    ]
    _send()
    time.sleep(1)
    for agent in agents:
        agent.kill()
    Path(folder, "packets.json").write_text(json.dumps(list(_received(receiver))))
    shutil.copy("/run/near.jsonl", folder)


if __name__ == "__main__":
    main(sys.argv[1])
