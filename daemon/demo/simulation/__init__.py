"""A packet-level network simulator, behind the demo and the benchmarks.

It shares no arithmetic with the estimator, so its per-packet delays can judge it.
"""
