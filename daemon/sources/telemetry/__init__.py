"""Assembles state reports from Telegraf's metrics and gnmic's events.

`source` receives payloads, `formats` parses them into metrics, `mapping` and `values` turn their
leaves into report fields, and `assembler` hands each to its `link`, which groups them into samples.
"""
