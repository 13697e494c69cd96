"""Turns reports into arrays: packed on arrival, unpacked at the tick, and kept for a window.

`decoding` checks a report, `registry` finds its links and `clock` its time, and `records` packs
each sample. At the tick, `batch` unpacks the samples, `counters` and `polling` turn counters into
loads, `plausibility` leaves out what cannot be true, and `window` keeps the rest.
"""
