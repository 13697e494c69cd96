"""Shares costs and delays between daemons.

`message` defines the format, `advertiser` decides when to send, and `learned` keeps what arrives.
"""
