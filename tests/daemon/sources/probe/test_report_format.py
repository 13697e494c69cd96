"""The part of a report that carries the results of probes."""

import json

import msgspec
import pytest

from estimator import Probe, Probes, convert_report, decode_reports
from estimator.report.probes import Target


def decoded(probes):
    link = {"link": "l", "lines": [], "probes": probes}
    (report,) = decode_reports(json.dumps({"node": "a", "links": [link]}).encode())
    return report.links[0].probes


@pytest.mark.parametrize("name", Probes.__struct_fields__)
def test_null_means_absent_in_every_field_of_probes(name):
    assert decoded({name: None}) == Probes()
    assert msgspec.json.encode(decoded({name: None})) == b"{}"


@pytest.mark.parametrize("name", Probe.__struct_fields__)
def test_null_means_absent_in_every_field_of_a_result(name):
    assert decoded({"results": [{name: None}]}) == Probes(results=[Probe()])


@pytest.mark.parametrize("name", Target.__struct_fields__)
def test_null_means_absent_in_every_field_of_another_target(name):
    assert decoded({"target": "a", "others": [{name: None}]}).others == (Target(),)


@pytest.mark.parametrize(
    ("others", "cause"),
    [([{"target": "a"}], "different name"), ([{"target": str(n)} for n in range(8)], "<= 7")],
)
def test_targets_that_repeat_or_are_too_many_are_refused(others, cause):
    link = {"link": "l", "lines": [], "probes": {"target": "a", "others": others}}
    assert cause in convert_report({"node": "a", "links": [link]}).cause
