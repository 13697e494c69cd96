"""Checks reports, whether they come as JSON, as plain data or as structs.

A bad report or link is refused alone, and its neighbours are kept.
"""

import codecs
import json
from collections.abc import Iterator

import msgspec

from estimator.checks import as_plain_data
from estimator.report import LinkState, PartialReport, Refusal, Report, quoted

# Explaining a fault is far slower than decoding, so a payload of nothing else is given up.
MAX_FAULTS_PER_PAYLOAD = 100
_MAX_CAUSE_CHARACTERS = 300

# No Unix time in seconds is this large before the year 5000.
_MOST_SECONDS = 1e11

# It is not strict, because protobuf's JSON puts 64-bit numbers in quotes.
_decoder: msgspec.json.Decoder[Report | list[Report]] = msgspec.json.Decoder(
    Report | list[Report], strict=False
)


def decode_reports(payload: bytes) -> list[Report | Refusal]:
    """Read reports from JSON.

    Parameters
    ----------
    payload : bytes
        One report, an array of reports, or one report per line, in UTF-8.

    Returns
    -------
    list of Report or Refusal
        One entry for each report, in order.

    Examples
    --------
    >>> good, bad = decode_reports(b'[{"node": "lon", "links": []}, {"node": "par"}]')
    >>> good.node, bad.reason
    ('lon', 'invalid')
    """
    try:
        return _decode(payload)
    except (ValueError, RecursionError):
        return _until_too_many_faults(_salvage(payload.removeprefix(codecs.BOM_UTF8)))


def convert_report(data: object) -> Report | Refusal:
    """Check plain data as a report.

    Parameters
    ----------
    data : dict
        The report as dicts and lists, such as a parser of another format makes.

    Returns
    -------
    Report or Refusal
        If only some links are invalid, the report has the others, and `Engine.observe` returns
        the refusal.

    Examples
    --------
    >>> convert_report({"node": "lon", "ts": 5, "links": []})
    Report(node='lon', ts=5.0, links=[])
    """
    try:
        return _in_seconds(msgspec.convert(data, Report, strict=False))
    except ValueError as error:
        if not isinstance(data, dict) or not isinstance(data.get("links"), list | tuple):
            return _invalid("report", error)
        return _keep_valid_links(data)


def check_report(report: Report) -> Report | Refusal:
    """Check a report that was built in Python, whose structs do not check their own fields."""
    valid = convert_report(as_plain_data(report))
    if isinstance(report, PartialReport) and isinstance(valid, Report):
        return PartialReport(
            node=valid.node, ts=valid.ts, links=valid.links, refusal=report.refusal
        )
    return valid


def _decode(text: bytes) -> list[Report | Refusal]:
    decoded = _decoder.decode(text)
    return list(map(_in_seconds, decoded)) if isinstance(decoded, list) else [_in_seconds(decoded)]


def _in_seconds(report: Report) -> Report:
    if (ts := report.ts) is not None and ts > _MOST_SECONDS:
        report.ts = ts / next(unit for unit in (1e3, 1e6, 1e9) if ts <= unit * _MOST_SECONDS)
    return report


def _keep_valid_links(data: dict[str, list[object]]) -> Report | Refusal:
    try:
        head = _in_seconds(msgspec.convert({**data, "links": []}, Report, strict=False))
    except ValueError as error:
        return _invalid("report", error)
    links: list[LinkState] = []
    refusals: list[Refusal] = []
    for position, link in enumerate(data["links"]):
        try:
            links.append(msgspec.convert(link, LinkState, strict=False))
        except ValueError as error:
            name = link.get("link") if isinstance(link, dict) else None
            label = quoted(name) if isinstance(name, str) else f"number {position + 1}"
            refusals.append(_invalid(f"node {quoted(head.node)}, link {label}", error))
            if len(refusals) == MAX_FAULTS_PER_PAYLOAD:
                break
    if not links:
        return refusals[0]
    return PartialReport(node=head.node, ts=head.ts, links=links, refusal=refusals[0])


def _invalid(subject: str, error: Exception) -> Refusal:
    cause = str(error)[:_MAX_CAUSE_CHARACTERS]
    return Refusal("invalid", f"{subject}: {cause}")


def _salvage(payload: bytes) -> Iterator[Report | Refusal]:
    whole = _parse(payload)
    if not isinstance(whole, Refusal):
        yield from _convert_all(whole)
        return
    lines = [line for line in payload.splitlines() if line.strip()]
    # One broken document that spans lines is one fault, not one per line.
    if len(lines) < 2 or not any(map(_is_report_line, lines[:MAX_FAULTS_PER_PAYLOAD])):
        yield whole
        return
    for line in lines:
        try:
            decoded = _decode(line)
        except (ValueError, RecursionError):
            parsed = _parse(line)
            yield from [parsed] if isinstance(parsed, Refusal) else _convert_all(parsed)
        else:
            yield from decoded


def _is_report_line(line: bytes) -> bool:
    parsed = _parse(line)
    return isinstance(parsed, dict) and "node" in parsed


def _parse(text: bytes) -> object:
    # The standard parser lets NaN through, so that the field holding it can be named.
    try:
        return json.loads(text.decode())
    except RecursionError:
        return Refusal("too_deep", "JSON is nested too deeply")
    except UnicodeDecodeError as error:
        return Refusal("malformed", f"not UTF-8 at byte {error.start}")
    except ValueError as error:
        return Refusal("malformed", f"not JSON: {error}")


def _convert_all(parsed: object) -> Iterator[Report | Refusal]:
    return map(convert_report, parsed if isinstance(parsed, list) else [parsed])


def _until_too_many_faults(items: Iterator[Report | Refusal]) -> list[Report | Refusal]:
    kept: list[Report | Refusal] = []
    faults = 0
    for item in items:
        kept.append(item)
        faults += isinstance(item, Refusal | PartialReport)
        if faults == MAX_FAULTS_PER_PAYLOAD:
            kept.append(Refusal("malformed", f"gave up on a payload after {faults} faults"))
            break
    return kept
