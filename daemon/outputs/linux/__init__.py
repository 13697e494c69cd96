"""Weights the Linux kernel's multipath routes by the shares. docs/linux.md describes it."""
