"""Reading a request, with each fault as the RFC's error object (section 8.5.2)."""

import re
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import Any, TypeVar

import msgspec

from daemon.outputs.alto.messages import AltoFailure, ErrorCode, ErrorMeta, Message
from estimator import quoted

M = TypeVar("M", bound=Message)

_MAX_QUOTED = 200
_LOCATED = re.compile(r"(.*?)(?: - at `\$\.([^`]*)`)?", re.DOTALL)
_MISSING = re.compile(r"Object missing required field `(.*)`")
_EXPECTED = {
    "constraints": "gt, lt, ge, le or eq, a space and a number",
    "endpoints": "ipv4:ADDRESS or ipv6:ADDRESS",
}


class AltoError(Exception):
    def __init__(
        self, code: ErrorCode, cause: str, *, field: str | None = None, value: str | None = None
    ) -> None:
        meta = ErrorMeta(code, field, value, cause if code == "E_SYNTAX" else None)
        self.failure = AltoFailure(meta, f"{field}: {cause}" if field else cause)


def parse(body: bytes, kind: type[M]) -> M:
    try:
        data = msgspec.json.decode(body)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise AltoError("E_SYNTAX", str(error)) from None
    except RecursionError:
        raise AltoError("E_SYNTAX", "JSON is nested too deeply") from None
    try:
        return msgspec.convert(data, kind)
    except msgspec.ValidationError as error:
        raise _translated(str(error), data) from None


def parse_endpoint(text: str, field: str) -> IPv4Address | IPv6Address:
    kind, _, address = text.partition(":")
    try:
        return IPv4Address(address) if kind == "ipv4" else IPv6Address(address)
    except ValueError as error:
        raise AltoError("E_INVALID_FIELD_VALUE", str(error), field=field, value=text) from None


def client_endpoint(remote: str) -> str:
    """A socket that listens to both families shows an IPv4 client as an IPv6 one."""
    address = ip_address(remote.partition("%")[0])
    address = getattr(address, "ipv4_mapped", None) or address
    return f"ipv{address.version}:{address}"


def _translated(message: str, data: Any) -> AltoError:
    located = _LOCATED.fullmatch(message)
    assert located is not None
    cause, steps = located[1], re.findall(r"[^.\[\]]+", located[2] or "")
    names = [step for step in steps if not step.isdecimal()]
    if missing := _MISSING.fullmatch(cause):
        return AltoError("E_MISSING_FIELD", "is missing", field="/".join([*names, missing[1]]))
    if not names:
        return AltoError("E_SYNTAX", "the request must be a JSON object")
    # An array's element of the wrong type counts as a wrong value of the array.
    if re.match(r"Expected `[^`]*`, got", cause) and names == steps:
        return AltoError("E_INVALID_FIELD_TYPE", cause, field="/".join(names))
    for step in steps:
        data = data[int(step) if step.isdecimal() else step]
    if cause.startswith("Invalid enum value"):
        cause = f"{quoted(data)} is not offered: see the directory at /alto"
    elif "matching regex" in cause:
        cause = f"{quoted(data)} is not {_EXPECTED[names[0]]}"
    value = data if isinstance(data, str) else msgspec.json.encode(data).decode()
    return AltoError(
        "E_INVALID_FIELD_VALUE", cause, field="/".join(names), value=value[:_MAX_QUOTED]
    )
