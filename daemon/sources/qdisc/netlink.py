from daemon.common.netlink import Netlink

__all__ = ["Netlink"]
