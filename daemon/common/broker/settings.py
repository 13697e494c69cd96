"""The `[mqtt]` section of the config."""

from typing import Annotated
from urllib.parse import unquote

from msgspec import Meta, Struct

from daemon.common.addresses import Address, parse_address
from estimator import Name

_DEFAULT_PORTS = {"mqtt": 1883, "tcp": 1883, "mqtts": 8883, "ssl": 8883}


class Broker(Struct, frozen=True):
    """A broker's URL, taken apart. It prints without its credentials."""

    address: Address
    tls: bool
    username: str | None
    password: str | None

    def __repr__(self) -> str:
        return f"{'mqtts' if self.tls else 'mqtt'}://{self.address}"


class MqttSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    broker: str | None = None
    # Whose state to take. Left out, every node's.
    nodes: tuple[Name, ...] | None = None
    username: str | None = None
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    client_id_prefix: Annotated[str, Meta(pattern=r"^[!-~]{1,100}\Z")] = "linkdelay"
    timeout_seconds: Annotated[float, Meta(ge=0.1, le=60)] = 5.0

    def __post_init__(self) -> None:
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        tls = self.broker is None or parse_broker(self.broker).tls
        if not tls and (self.ca_file or self.cert_file):
            raise ValueError("ca_file and cert_file need a broker URL that starts with mqtts://")


def parse_broker(url: str) -> Broker:
    """Errors never quote the URL: when it is malformed, any part of it may be the password."""
    scheme, separator, rest = url.strip().partition("://")
    if not separator:
        scheme, rest = "mqtt", scheme
    port = _DEFAULT_PORTS.get(scheme.lower())
    # Split by hand: a URL parser takes a password with / or # in it for the host and the path.
    credentials, _, place = rest.rpartition("@")
    address = port and parse_address(place.removesuffix("/"), default_port=port)
    if not address or not address.host or not address.port:
        raise ValueError("broker must be mqtt://HOST[:PORT] or mqtts://HOST[:PORT]")
    username, _, password = credentials.partition(":")
    return Broker(address, port == 8883, unquote(username) or None, unquote(password) or None)
