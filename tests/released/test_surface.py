import json

import pytest

from tests.released import command_line, corrections, python_api, running_daemon
from tests.released.comparison import STORED, differences

RELEASED = json.loads((STORED / "surface.json").read_text())


def assert_kept(part, today):
    found = differences(RELEASED[part], today, part, corrections.SURFACE)
    assert not found, "\n".join(found)


def test_the_python_api_is_kept():
    assert_kept("python", python_api.describe())


def test_commands_and_flags_are_kept():
    assert_kept("commands", command_line.describe_commands())


def test_config_keys_and_defaults_are_kept(tmp_path):
    assert_kept("config", command_line.describe_config(tmp_path))


def test_routes_metrics_and_topics_are_kept(tmp_path):
    assert_kept("daemon", running_daemon.describe(tmp_path))


@pytest.mark.parametrize(
    ("released", "today", "allowed"),
    [
        ({"a": 1}, {"a": 1, "b": 2}, True),
        ({"a": None}, {}, False),
        ({"a": 1.0}, {"a": 1.0000001}, True),
        ({"a": 1.0}, {"a": 1.00001}, False),
        ({"a": None}, {"a": 0}, False),
        ({"a": 0}, {"a": False}, False),
        ({"order": ["a", "b"]}, {"order": ["a", "c", "b"]}, True),
        ({"order": ["a", "b"]}, {"order": ["b", "a"]}, False),
        ({"needs": ["a"]}, {"needs": []}, True),
        ({"needs": ["a"]}, {"needs": ["a", "b"]}, False),
        ({"corrected": {"a": 1}}, {"corrected": {"a": 2}}, True),
    ],
)
def test_only_additions_and_named_corrections_pass(released, today, allowed):
    assert (not differences(released, today, "top", {"*/corrected/*": "A reason."})) == allowed
