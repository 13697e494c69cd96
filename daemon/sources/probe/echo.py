"""The packets of ICMP echo (RFC 792 and RFC 4443). A random payload identifies each request."""

import struct

TOKEN_BYTES = 16

_HEADER = struct.Struct("!BBHHH")
# The types of the request and of the reply, by IP version.
_TYPES = {4: (8, 0), 6: (128, 129)}


def write_request(version: int, identifier: int, sequence: int, token: bytes) -> bytes:
    """The kernel replaces the checksum for IPv6, and on a ping socket the identifier too."""

    def packet(checksum: int) -> bytes:
        return _HEADER.pack(_TYPES[version][0], 0, checksum, identifier, sequence % 2**16) + token

    # The ones' complement sum of 16-bit words is the remainder of a division by 0xFFFF.
    return packet(-int.from_bytes(packet(0)) % 0xFFFF)


def read_reply(version: int, data: bytes) -> bytes | None:
    """The token of an echo reply. It is read from the end, as a raw socket adds the IP header."""
    message = data[-_HEADER.size - TOKEN_BYTES :]
    if len(message) < _HEADER.size + TOKEN_BYTES or message[0] != _TYPES[version][1]:
        return None
    return message[_HEADER.size :]
