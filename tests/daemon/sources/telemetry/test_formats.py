import pytest
from hypothesis import given, strategies as st

from daemon.config.telemetry import FieldMapping
from daemon.sources.telemetry.formats import Metric, read_metrics, unix_seconds
from daemon.sources.telemetry.values import convert
from estimator import Refusal


def test_influx_escapes_and_types():
    line = rb'my\ q,a\=b=ge\ 0\,1,c=x\y n=18446744073709551615u,s="a, \"b\" c=d",f=1e3,t=T 17'
    assert list(read_metrics(b"# note\n" + line + b"\r\nbare n=-1i\n")) == [
        Metric(
            name="my q",
            timestamp="17",
            tags={"a=b": "ge 0,1", "c": r"x\y"},
            fields={"n": "18446744073709551615", "s": r"a, \"b\" c=d", "f": "1e3", "t": "T"},
        ),
        Metric(name="bare", fields={"n": "-1"}),
    ]


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b"no fields here\nok n=1", "Influx line"),
        (b'{"metrics": [{"tags": 1}, {"name": "ok"}]}', "$.tags"),
        (b'[{"updates": []}, {"name": "ok"}]', "--format event"),
        (b'{"node": "a", "links": []}\n{"name": "ok"}', "state report"),
        (b'{"timestamp": 1, "tags": {\n{"name": "ok", "timestamp": 1}', "cut short"),
    ],
)
def test_a_bad_metric_loses_nothing_else(payload, cause):
    refusal, metric = read_metrics(payload)
    assert cause in refusal.cause
    assert metric.name == "ok"


@pytest.mark.parametrize(
    "timestamp",
    [
        1797743400.5,
        1797743400500,
        1797743400500000,
        "1797743400500000000",
        "2026-12-20T05:10:00.5Z",
    ],
)
def test_timestamps_in_any_unit(timestamp):
    assert unix_seconds(timestamp, None) == 1797743400.5


@pytest.mark.parametrize("timestamp", [3_600 * 10**9 * 2, 179774340050, -1, "2026-12-20T05:10"])
def test_a_timestamp_whose_unit_or_zone_is_unclear_is_refused(timestamp):
    with pytest.raises(ValueError, match=r"timestamp_unit|time zone"):
        unix_seconds(timestamp, None)


def test_a_unit_lets_an_unset_clock_in():
    assert unix_seconds(7200 * 10**9, "ns") == 7200


def test_values():
    def value(field, given, scale=1):
        return convert(FieldMapping(leaf="x", field=field, scale=scale), given)

    assert value("tx_bytes", str(2**64 - 1)) == 2**64 - 1
    assert value("rate_bps", 10_000, scale=1e6) == 1e10
    states = ("UP", 1, True, "oc-if:LOWER_LAYER_DOWN", 2, "false")
    assert [value("up", each) for each in states] == [True] * 3 + [False] * 3
    for bad in ("NaN", -1, 2**64, "", None, [1], True, "9" * 5000):
        with pytest.raises(ValueError, match=r"not a number|out of range"):
            value("tx_bytes", bad)
    with pytest.raises(ValueError, match="neither up nor down"):
        value("up", "SLEEPY")


@given(st.binary() | st.text('{}[]":,= \\\nai1').map(str.encode))
def test_no_payload_raises(payload):
    assert all(isinstance(each, Metric | Refusal) for each in read_metrics(payload))
