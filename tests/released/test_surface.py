import json

import pytest

from tests.released import command_line, corrections, left_behind, python_api, running_daemon
from tests.released.comparison import RELEASES, STORED, complaints, differences
from tests.support.netns import why_no_namespaces

SURFACES = {each: json.loads((STORED / each / "surface.json").read_text()) for each in RELEASES}


def assert_kept(part, describe):
    """`describe` gives today's counterpart of that part of a release's surface."""
    found = [
        difference
        for release, surface in SURFACES.items()
        if part in surface
        for difference in differences(surface[part], describe(release), part, f" (in {release})")
    ]
    own = {key: value for key, value in corrections.SURFACE.items() if key.startswith(part)}
    wrong = complaints(found, own)
    assert not wrong, "\n".join(wrong)


def test_the_python_api_is_kept():
    assert_kept("python", lambda _: python_api.describe())


def test_commands_and_flags_are_kept():
    assert_kept("commands", lambda _: command_line.describe_commands())


def test_config_keys_and_defaults_are_kept(tmp_path):
    assert_kept("config", lambda release: command_line.describe_config(tmp_path, release))


def test_routes_metrics_and_topics_are_kept(tmp_path):
    today = running_daemon.describe(tmp_path)
    assert_kept("daemon", lambda _: today)


def test_a_retained_cost_message_and_a_state_file_open_whole(tmp_path):
    if reason := why_no_namespaces():
        pytest.skip(reason)
    assert_kept("left behind", lambda release: left_behind.describe(tmp_path, release))


def test_each_correction_of_the_surface_names_its_part():
    assert {each.split("/")[0] for each in corrections.SURFACE} <= SURFACES[RELEASES[-1]].keys()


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
    ],
)
def test_only_additions_pass(released, today, allowed):
    assert (not list(differences(released, today, "top"))) == allowed


def test_a_difference_needs_a_correction_and_a_correction_needs_a_difference():
    found = differences({"a": 1, "b": 1, "c": 1}, {"a": 2, "b": 2, "c": 1}, "top")
    assert complaints(found, {"*/a": "A reason.", "*/c": "Another."}) == [
        "top/b: was 1, is 2",
        "the correction '*/c' matches nothing",
    ]


@pytest.mark.parametrize(
    ("released", "today", "excused"),
    [(100, 109, True), (100, 111, False), (0, 0.4, True), (0, 0.6, False), (0, None, False)],
)
def test_a_bounded_correction_excuses_only_numbers_within_either_bound(released, today, excused):
    found = differences(released, today, "top")
    assert (not complaints(found, {"top": ("A reason.", 0.1, 0.5)})) == excused
