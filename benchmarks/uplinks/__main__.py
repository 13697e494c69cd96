"""Runs the labs of docs/linux.md. They need root."""

import argparse

from benchmarks.uplinks import following, traffic


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.uplinks", description=__doc__)
    labs = parser.add_subparsers(dest="lab", required=True)
    tcp = labs.add_parser("tcp", help=traffic.__doc__.partition("\n")[0])
    tcp.add_argument("--cases", nargs="+", choices=traffic.CASES, default=list(traffic.CASES))
    tcp.add_argument("--policies", nargs="+", choices=traffic.POLICIES, default=traffic.POLICIES)
    tcp.add_argument("--seeds", nargs="+", type=int, default=[1])
    tcp.add_argument("--mbit", nargs=2, type=float, default=[8, 3], help="the uplinks' rates")
    tcp.add_argument("--nat", action="store_true", help="two default routes, NAT and pinning")
    follow = labs.add_parser("follow", help=following.__doc__)
    follow.add_argument("--weighted", type=int, default=1, help="the number of multipath routes")
    follow.add_argument("--others", type=int, default=0, help="the number of other routes")
    options = parser.parse_args()
    if options.lab == "follow":
        following.run(options.weighted, options.others)
    else:
        rates_bps = [each * 1e6 for each in options.mbit]
        traffic.run(options.cases, options.policies, options.seeds, rates_bps, nat=options.nat)


if __name__ == "__main__":
    main()
