"""Prometheus metrics: of the links, and of the daemon itself."""
