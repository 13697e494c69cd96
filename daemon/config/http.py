"""The `[http]` section of the config."""

from typing import Annotated

from msgspec import Meta, Struct

from daemon.common.addresses import Address, parse_address

DEFAULT_PORT = 9788


class HttpSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    listen: str = f"127.0.0.1:{DEFAULT_PORT}"
    token_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    clients: Annotated[int, Meta(ge=1)] = 256
    timeout_seconds: Annotated[float, Meta(ge=0.1, le=3600)] = 60.0

    def __post_init__(self) -> None:
        _listen_address(self.listen)
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")

    @property
    def address(self) -> Address:
        return _listen_address(self.listen)


def _listen_address(text: str) -> Address:
    address = parse_address(f":{text}" if text.isdecimal() else text, default_port=DEFAULT_PORT)
    if address is None:
        raise ValueError(f"listen must be HOST:PORT, such as 127.0.0.1:{DEFAULT_PORT}")
    # Listening to the world has to be asked for by name.
    return Address(address.host or "127.0.0.1", address.port)
