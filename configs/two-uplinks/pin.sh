#!/bin/sh
# Routes each connection by the mark that pin.nft gave it. Run it whenever an uplink comes up,
# since the kernel drops the routes of an interface that goes down.
#
#     pin.sh GATEWAY_OF_WAN1 GATEWAY_OF_WAN2

rule() {
    ip rule delete priority "$1" 2>/dev/null
    ip rule add priority "$@"
}

ip route replace default via "$1" dev wan1 table 101
ip route replace default via "$2" dev wan2 table 102
# Only the default route is replaced for marked packets.
rule 100 fwmark 0x100/0x100 lookup main suppress_prefixlength 0
rule 101 fwmark 0x101 lookup 101
rule 102 fwmark 0x102 lookup 102
# Hash on ports too, and accept replies on either uplink.
sysctl -q net.ipv4.fib_multipath_hash_policy=1 net.ipv4.conf.all.rp_filter=2
