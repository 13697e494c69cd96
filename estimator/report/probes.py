"""The results of probing a link's far end."""

from msgspec import Struct


class Probes(Struct, kw_only=True, omit_defaults=True, gc=False):
    """The probes whose fate has become known since the link's last report."""
