"""The part of a report that carries the results of probes."""

import json

import msgspec
import pytest

from estimator import Probe, Probes, decode_reports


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
