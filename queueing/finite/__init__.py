"""Poisson arrivals at one server with a finite buffer, counted in packets or in bytes."""

from queueing.finite.byte_limit import MG1KBytes
from queueing.finite.packet_limit import MG1K

__all__ = ["MG1K", "MG1KBytes"]
