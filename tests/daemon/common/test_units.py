import pytest

from daemon.common.units import UnitError, format_rate, format_seconds, parse_quantity, with_units


@pytest.mark.parametrize(
    ("text", "kind", "value"),
    [
        ("10Mbit/s", "bps", 1e7),
        (" 1.5 gbps ", "bps", 1.5e9),
        ("100mbit", "bps", 1e8),
        ("10G", "bps", 1e10),
        ("1 MB/s", "bps", 8e6),
        ("1MBps", "bps", 8e6),
        ("1 MBit/s", "bps", 1e6),
        ("9600", "bps", 9600),
        ("4.1ms", "seconds", 0.0041),
        ("250\N{NO-BREAK SPACE}\N{MICRO SIGN}s", "seconds", 0.00025),
        ("2min", "seconds", 120),
        ("1e-3", "seconds", 0.001),
        ("64KiB", "bytes", 65536),
        ("2 MB", "bytes", 2e6),
    ],
)
def test_quantities(text, kind, value):
    assert parse_quantity(text, kind) == value


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        *[(text, "bps") for text in ("10MB", "10Mb", "1,5 Mbit/s", "5ms", "nan", "inf", "")],
        *[(text, "bytes") for text in ("64k", "64kb")],
        ("1m30s", "seconds"),
    ],
)
def test_what_is_unclear_is_refused(text, kind):
    with pytest.raises(UnitError, match="such as"):
        parse_quantity(text, kind)


def test_keys_say_which_strings_are_quantities():
    data = {"links": [{"link": "5ms", "rate_bps": "1kbit/s"}], "wait_seconds": "5ms"}
    assert with_units(data) == {"links": [{"link": "5ms", "rate_bps": 1000}], "wait_seconds": 0.005}
    with pytest.raises(UnitError, match=r"links\[0\].rate_bps: 'fast'"):
        with_units({"links": [{"rate_bps": "fast"}]})


def test_formats():
    times = [format_seconds(each) for each in (None, 1.234e-5, 0.0009996, 0.0135, 75)]
    assert times == ["-", "12.3 µs", "1 ms", "13.5 ms", "75 s"]
    assert format_rate(2.5e9) == "2.5 Gbit/s"
