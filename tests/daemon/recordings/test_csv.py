import csv
import gzip
import io
import re
import tracemalloc
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import msgspec
import pytest

from daemon.common.errors import UserError
from daemon.recordings import spooling
from tests.daemon.recordings.support import FIXTURES, T0, read
from tests.daemon.recordings.test_reading import CLEAN

TEXT = (FIXTURES / "version-1.csv").read_text(encoding="utf-8")
HEADER, *ROWS = TEXT.splitlines()
PARIS = ZoneInfo("Europe/Paris")


def saved(delimiter=",", quoting=csv.QUOTE_MINIMAL, **changes):
    out = io.StringIO()
    writer = csv.DictWriter(out, HEADER.split(","), delimiter=delimiter, quoting=quoting)
    writer.writeheader()
    for row in csv.DictReader(io.StringIO(TEXT)):
        writer.writerow({name: changes.get(name, str)(cell) for name, cell in row.items()})
    return out.getvalue()


def sheet(*lines):
    return "\n".join([*lines, ""])


def comma(cell):
    return cell.replace(".", ",")


def grouped(separator):
    return lambda cell: f"{int(cell):,}".replace(",", separator)


def local(cell):
    return datetime.fromtimestamp(float(cell), PARIS)


FORMS = {
    "tabs": saved("\t"),
    "quoted": saved(quoting=csv.QUOTE_ALL),
    "decimal commas": saved(";", ts=comma, propagation_seconds=comma, queue_bytes=grouped(".")),
    "thousands": saved(queue_bytes=grouped(","), tx_bytes=grouped("\N{NARROW NO-BREAK SPACE}")),
    "title": sheet("sep=,", '[Queues of node lon], "May', ",,,", HEADER, "", ",,,", *ROWS),
    "letter case": sheet(HEADER.upper().replace("_", " "), *ROWS).replace("true", "TRUE"),
    "padding": TEXT.replace(",", " \N{NO-BREAK SPACE}, ").replace("eth0", "eth0\0"),
    "iso dates": saved(ts=lambda cell: local(cell).isoformat()),
    "dates in utc": saved(
        ts=lambda cell: f"{local(cell).astimezone(UTC):%Y/%m/%d %-H:%M:%S.%f} UTC"
    ),
    "units": saved(
        rate_bps=lambda cell: f"{int(cell) / 1e6:g} Mbit/s", propagation_seconds=lambda _: "4ms"
    ),
    "numbers as text": saved(tx_bytes=lambda cell: f'="{cell}"', drops=lambda cell: f"{cell}.0"),
    "quoted twice": saved(tx_bytes='"{}"'.format, rate_bps="'{}".format, ts="'{}'".format),
    "milliseconds": saved(ts=lambda cell: round(float(cell) * 1000)),
    "microseconds": saved(ts=lambda cell: f"{float(cell) * 1e6:.1f}"),
    "grouped by line": sheet(HEADER, *sorted(ROWS, key=lambda row: row.split(",")[7])),
    "newest first": sheet(HEADER, *reversed(ROWS)),
    "joined files": sheet(HEADER, *ROWS[:9], "# part two", HEADER, *ROWS[8:]),
    "notes": sheet(f"{HEADER},note", *(f'{row},"two\nlines"' for row in ROWS)),
    "link fields once": re.sub(r"zürich,\d,shortest,0.004(?=,ge-0/0/2)", ",,,", TEXT),
}


@pytest.mark.parametrize("form", FORMS)
def test_other_forms_read_the_same(form):
    assert read(FORMS[form].encode()) == (CLEAN, [])


def test_nanoseconds():
    reports, shown = read(saved(ts=lambda cell: round(float(cell) * 1000) * 10**6).encode())
    assert [each.ts for each in reports] == pytest.approx([x.ts for x in CLEAN], abs=1e-6, rel=0)
    assert ([each.links for each in reports], shown) == ([each.links for each in CLEAN], [])


def test_utf_16():
    assert read(saved("\t").encode("utf-16")) == (CLEAN, [])


def test_windows_1252_is_read_with_one_warning():
    data = FORMS["decimal commas"].replace(";", "\N{NO-BREAK SPACE};").encode("cp1252")
    reports, [warning] = read(data)
    assert reports == CLEAN
    assert "line 1 is not UTF-8, so the file is read as Windows-1252" in warning
    assert read(data, encoding="cp1252") == (CLEAN, [])


def test_another_code_page_needs_its_name():
    with pytest.raises(UserError, match=r"line 2: link .* --encoding"):
        read(TEXT.encode("cp437"))
    assert read(TEXT.encode("cp437"), encoding="cp437") == (CLEAN, [])


def test_local_times_need_their_zone():
    data = saved(ts=lambda cell: f"{local(cell):%Y-%m-%d %H:%M:%S.%f}").encode()
    with pytest.raises(UserError, match=r"line 2: ts .* no time zone.* --timezone"):
        read(data)
    assert read(data, timezone=PARIS) == (CLEAN, [])


@pytest.mark.parametrize("form", ["newest first", "notes", "joined files"])
def test_a_file_that_is_sorted_on_disk_reads_the_same(monkeypatch, form):
    for name, value in (("_BYTES_IN_MEMORY", 1), ("_ITEMS_PER_RUN", 5), ("_ITEMS_PER_BLOCK", 2)):
        monkeypatch.setattr(spooling, name, value)
    assert read(FORMS[form].encode(), size=100) == (CLEAN, [])


def test_forty_million_rows_are_refused_before_any_is_held():
    data = gzip.compress(b"ts,node,link,line\n") + gzip.compress(b"1,a,l,e\n" * 10**6) * 40
    tracemalloc.start()
    with pytest.raises(UserError, match="over the limit of 10,000,000 rows"):
        read(data)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 5e6


QUEUES = (
    "ts,node,link,line,rate_bps,queue,priority,flow_queueing,queue_packets,tx_bytes",
    *(
        f"{T0 + second},a,l,e,{row}"
        for second in range(3)
        for row in (f"1e6,voice,0,,1,{second}", f",1:10,1.0,yes,7,{9 * second}", ",,,,9,")
    ),
)


def test_a_row_that_names_a_queue_describes_that_queue():
    reports, shown = read(sheet(*QUEUES).encode())
    assert (len(reports), shown) == (3, [])
    assert msgspec.to_builtins(reports[2].links[0].lines) == [
        {
            "line": "e",
            "rate_bps": 1e6,
            "queue_packets": 9,
            "queues": [
                {
                    "queue": "1:10",
                    "queue_packets": 7,
                    "tx_bytes": 18,
                    "priority": 1,
                    "flow_queueing": True,
                },
                {"queue": "voice", "queue_packets": 1, "tx_bytes": 2, "priority": 0},
            ],
        }
    ]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (",1:10,", ",voice,", "queue 'voice' has other values"),
        (",,1:10", ",2e6,1:10", "rate_bps is 2000000.0 here"),
        (",a,", ",,", "node is empty"),
    ],
)
def test_a_bad_row_of_a_queue_takes_its_sample_along(old, new, cause):
    rows = [*QUEUES[:5], QUEUES[5].replace(old, new), *QUEUES[6:]]
    reports, [warning] = read(sheet(*rows).encode())
    assert [each.ts - T0 for each in reports] == [0, 2]
    assert cause in warning


def test_columns_of_queues_mean_nothing_in_a_file_without_queues():
    text = sheet(f"{HEADER},priority,queues,probes", *(f"{row},high,8,3" for row in ROWS))
    assert read(text.encode())[0] == CLEAN


def test_a_lone_point_among_semicolons_is_not_guessed_at():
    data = f"ts;node;link;line;queue_bytes\n{T0};a;l;e;1.234\n".encode()
    with pytest.raises(UserError, match=r"line 2: queue_bytes '1.234' .* --decimal-mark"):
        read(data)
    for mark, value in ((".", 1.234), (",", 1234)):
        [report], _ = read(data, decimal_mark=mark)
        assert report.links[0].lines[0].queue_bytes == value
    [report], _ = read(data.replace(b";", b","))
    assert report.links[0].lines[0].queue_bytes == 1.234


def test_a_round_counter_with_an_exponent_is_exact_if_its_like_are_written_out():
    def counters(*cells):
        rows = (f"{T0 + second},a,l,e,{cell}" for second, cell in enumerate(cells))
        reports, _ = read(sheet("ts,node,link,line,tx_bytes", *rows).encode())
        return [report.links[0].lines[0].tx_bytes for report in reports]

    assert counters("1.2e+07", "12001500") == [12_000_000, 12_001_500]
    with pytest.raises(UserError, match=r"line 3: .* has been rounded"):
        counters("9999999", "1.2e+07")


STOPPERS = {
    "line 2: tx_bytes '1.5E.11' has been rounded": saved(tx_bytes=lambda cell: f"{int(cell):.1E}"),
    "line 2: ts .* has been rounded": saved(ts=lambda cell: f"{float(cell):.5E}"),
    "line 2: ts .* the day or the month": saved(ts=lambda _: "01/02/2027 10:00"),
    "line 2: ts .* a change of the clocks": saved(ts=lambda _: "2026-10-25 02:30:00"),
    r"line \d: .* ts in days": saved(ts=lambda cell: repr(float(cell) / 86400 + 25569)),
    r"line \d: .* at different times": re.sub(r"(?m)^(\d+)\.\d+(?=.*0/0/2)", r"\1.9", TEXT),
    "line 1: .* no column ts": TEXT.replace("ts,", "when,", 1),
    "line 1: .* drops twice": TEXT.replace("tx_bytes", "Drops"),
    "line 26: a different header": TEXT + "node,ts,link,line\n",
}


@pytest.mark.parametrize("message", STOPPERS)
def test_what_cannot_be_read_safely_stops_the_replay(message):
    with pytest.raises(UserError, match=message):
        read(STOPPERS[message].encode(), timezone=PARIS)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (",2500000,", ",fast,", "rate_bps 'fast' is not a number"),
        (",2500000,", ",-2,", "rate_bps"),
        (",2500000,", ",#N/A,", "rate_bps"),
        (",true", ",maybe", "neither true nor false"),
        (",0.004,", ",0.005,", "propagation_seconds is 0.005 here but 0.004"),
        (",0.004,", ",0,004,", "16 cells under 15 titles"),
        (",0.004,", ",", "cut short"),
        (",lon,", ',"lon,', "quotation mark"),
        ("1797743402.5", "", "ts is empty"),
        ("1797743402.5", "-1797743402", "ts '-1797743402'"),
        ("0/0/2", "0/0/1", "other values at the same ts"),
    ],
)
def test_a_bad_row_takes_its_sample_along_so_that_no_line_seems_down(old, new, cause):
    rows = [*ROWS[:4], ROWS[4].replace(old, new), *ROWS[5:]]
    reports, [warning] = read(sheet(HEADER, *rows).encode())
    assert reports == CLEAN[:2] + CLEAN[3:]
    assert "line 6: " in warning
    assert cause in warning


def test_a_column_that_is_nearly_right_is_pointed_out():
    _, [warning] = read(TEXT.replace("queue_bytes", "queue_bytes (kB)").encode())
    assert "'queue_bytes (kB)' is ignored" in warning


@pytest.mark.parametrize(("old", "new"), [("eth0", "ETH0"), ("zür-lon", "zu\u0308r-lon")])
def test_names_that_only_look_alike_are_pointed_out(old, new):
    _, [warning] = read(TEXT.replace(old, new, 1).encode())
    assert "are taken as different names" in warning
