import contextlib
import gzip
import json
import zlib

import msgspec
import pytest
from hypothesis import given, strategies as st

from daemon.common.errors import UserError
from daemon.recordings.entries import Warnings
from estimator import Report
from tests.daemon.recordings.support import FIXTURES, T0, jsonl, read, report

TEXT = (FIXTURES / "version-1.jsonl").read_text(encoding="utf-8")
LINES = TEXT.splitlines()
PLAIN = [json.loads(line) for line in LINES]
CLEAN = msgspec.convert(PLAIN, list[Report])


@pytest.mark.parametrize("name", ["version-1.jsonl", "version-1.jsonl.gz", "version-1.csv"])
def test_stored_formats_still_read(name):
    assert read((FIXTURES / name).read_bytes()) == (CLEAN, [])


FORMS = {
    "mark": TEXT.encode("utf-8-sig"),
    "joined files with marks": b"".join(f"{line}\n".encode("utf-8-sig") for line in LINES),
    "utf-16 and crlf": TEXT.replace("\n", "\r\n").encode("utf-16"),
    "blank lines and padding": ("\n \n " + " \n\n\t".join(LINES)).encode(),
    "array": json.dumps(PLAIN).encode(),
    "pretty array": json.dumps(PLAIN, indent=2).encode(),
    "array of lines": ("[\n" + ",\n".join(LINES) + "\n]").encode(),
    "arrays": f"{json.dumps(PLAIN[:3])}\n[]\n{json.dumps(PLAIN[3:])}".encode(),
    "pretty": "\n".join(json.dumps(each, indent="\t") for each in PLAIN).encode(),
    "pretty, not indented": "\n".join(json.dumps(each, indent=0) for each in PLAIN).encode(),
    "end to end": "".join(LINES).encode(),
    "braces in text": jsonl({**each, "note": '}"{\\'} for each in PLAIN).replace(b"\n", b" "),
    "gzip members": b"".join(gzip.compress(f"{x}\n".encode()) for x in LINES) + bytes(9),
    "gzip of utf-16": gzip.compress(TEXT.encode("utf-16")),
}


@pytest.mark.parametrize("size", [1, 4096])
@pytest.mark.parametrize("form", FORMS)
def test_other_forms_read_the_same(form, size):
    assert read(FORMS[form], size=size) == (CLEAN, [])


@pytest.mark.parametrize("at", [0, 3])
@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (b"oops", "not a JSON object: 'oops'"),
        (b"[1, 2]", "not a JSON object"),
        (b"[" * 100_000, "not a JSON object"),
        (b'{"a":' * 5000 + b"1" + b"}" * 5000, "nested too deeply"),
        (b'{"node": "a", "links": [', "cut short"),
        (b'{"node": "a', "cut short"),
        (b'{"node": "a", "ts": NaN, "links": []}', "$.ts"),
        (b'{"node": "z\xfcrich", "links": []}', "--encoding"),
    ],
    ids=range(8),
)
def test_a_bad_line_is_named_and_loses_nothing_else(line, cause, at):
    lines = [each.encode() for each in LINES]
    reports, [warning] = read(b"\n".join([*lines[:at], line, *lines[at:]]))
    assert reports == CLEAN
    assert f"line {at + 1}: " in warning
    assert cause in warning


def test_a_cut_pretty_report_loses_only_itself():
    texts = [json.dumps(each, indent=2) for each in PLAIN[:3]]
    lines = texts[1].splitlines()
    for kept in range(1, len(lines)):
        reports, shown = read("\n".join([texts[0], *lines[:kept], texts[2]]).encode())
        assert reports == [CLEAN[0], CLEAN[2]]
        assert len(shown) == 1


def test_gzip_cut_anywhere_gives_every_whole_report():
    packed = gzip.compress(TEXT.encode())
    for size in range(2, len(packed), 7):
        whole = zlib.decompressobj(31).decompress(packed[:size]).count(b"}]}]}")
        reports, shown = read(packed[:size])
        assert reports == CLEAN[:whole]
        assert any("gzip data is cut short" in each for each in shown)


def test_damaged_gzip_keeps_what_came_before():
    reports, [warning] = read(gzip.compress(TEXT.encode())[:-8] + bytes(8))
    assert reports == CLEAN
    assert "damaged" in warning


def test_a_spreadsheet_is_recognised():
    with pytest.raises(UserError, match="save the sheet as CSV"):
        read(b"PK\x03\x04....")


def test_sorting_keeps_a_report_without_ts_in_its_place():
    data = jsonl([report(T0 + 2), report(None), report(T0 + 1)])
    assert [each.ts for each in read(data, sort=True)[0]] == [T0 + 1, T0 + 2, None]


def test_warnings_are_limited_by_kind_and_all_counted():
    shown = []
    warnings = Warnings(shown.append)
    for line in range(500):
        warnings.add("malformed", "bad", line)
    warnings.add("cut", "short")
    warnings.close()
    assert len(shown) == 13
    assert shown[-2:] == ["warning: short", "501 warnings: 500 malformed, 1 cut"]


@pytest.mark.parametrize("name", ["version-1.jsonl", "version-1.jsonl.gz", "version-1.csv"])
@given(st.integers(0, 3000), st.integers(0, 30), st.binary(max_size=9) | st.text().map(str.encode))
def test_damage_never_crashes_the_readers(name, start, length, junk):
    data = (FIXTURES / name).read_bytes()
    start %= len(data)
    with contextlib.suppress(UserError):
        reports, _ = read(data[:start] + junk + data[start + length :])
        assert all(isinstance(each, Report) for each in reports)
