"""Saves the kernel's netlink answers about one interface, and plays them back to the sampler.

A capture made under Debian's kernel lets the sampler meet cake or hfsc on a host that lacks them.
"""

import gzip
import json
import struct
import time

_GETLINK, _GETQDISC, _GETTCLASS, _GETSTATS = 18, 38, 42, 94
_HEADER_BYTES = 16
# tcmsg: interface, handle, parent.
_TCMSG = struct.Struct("=4xiII4x")
_WITH_HIDDEN_QDISCS = _TCMSG.pack(0, 0, 0) + struct.pack("=HH", 4, 10)


class Capture:
    """Interfaces and classes are read once, and the qdiscs at every call of `add_sample`."""

    def __init__(self, netlink, index):
        self._netlink, self._index = netlink, index
        handles = {_TCMSG.unpack_from(each, _HEADER_BYTES)[1] for each in self._qdiscs()}
        self._links = _hex(netlink.dump(_GETLINK, bytes(16)))
        self._classes = {
            handle: _hex(netlink.dump(_GETTCLASS, _TCMSG.pack(index, 0, handle)))
            for handle in handles
        }
        self._samples = []

    def add_sample(self):
        self._samples.append((_hex(self._qdiscs()), time.time()))

    def save(self, path):
        content = {"links": self._links, "classes": self._classes, "samples": self._samples}
        path.write_bytes(gzip.compress(json.dumps(content).encode(), 1, mtime=0))

    def _qdiscs(self):
        messages = self._netlink.dump(_GETQDISC, _WITH_HIDDEN_QDISCS)
        return [m for m in messages if _TCMSG.unpack_from(m, _HEADER_BYTES)[0] == self._index]


class Playback:
    """Stands in for the sampler's `Netlink` and clock. Iterating goes through the samples."""

    def __init__(self, path):
        self.content = json.loads(gzip.decompress(path.read_bytes()))
        self._qdiscs, self._now = self.content["samples"][0]

    def __iter__(self):
        for sample in self.content["samples"]:
            self._qdiscs, self._now = sample
            yield self._now

    def time(self):
        return self._now

    monotonic = time

    def dump(self, request, body):
        if request == _GETTCLASS:
            messages = self.content["classes"][str(_TCMSG.unpack_from(body)[2])]
        else:
            answers = {_GETLINK: self.content["links"], _GETQDISC: self._qdiscs, _GETSTATS: []}
            messages = answers[request]
        return [bytes.fromhex(each) for each in messages]

    def link_events(self):
        return []

    def tc_changed(self):
        return False


def _hex(messages):
    return [each.hex() for each in messages]
