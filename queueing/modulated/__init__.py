"""Poisson arrivals whose rate follows a Markov chain in continuous time."""

from queueing.modulated.mmpp import MMPPG1

__all__ = ["MMPPG1"]
