"""Queues whose service time is constant, as it is for packets of one size."""

from queueing.constant.mdc import MDc
from queueing.constant.periodic import NDD1

__all__ = ["NDD1", "MDc"]
