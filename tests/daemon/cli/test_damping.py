from typing import get_args

import pytest
from msgspec import structs

from daemon.cli.display.damping import damping_in_words, state_in_words
from estimator.costs.congestion import State
from tests.estimator.reports import fed, queued


def explanation(**fields):
    return structs.replace(fed([queued(1)]).tick(5).explain("a", "a-b"), **fields)


def test_every_state_has_its_own_words():
    names = {*get_args(State), "impaired", "unmeasured"}
    words = {state_in_words(explanation(cost_state=name)) for name in names}
    assert len(words - {None}) == len(names)


def test_an_idle_link_is_said_to_be_normal():
    assert state_in_words(explanation()).startswith("The cost is not raised.")


@pytest.mark.parametrize(("seconds", "words"), [(1080, "18 min"), (42.3, "42 s")])
def test_the_next_change_is_given_in_whole_units(seconds, words):
    backed_off = explanation(cost_state="backed_off", cost_change_seconds=seconds)
    assert state_in_words(backed_off).endswith(f"taken back. It can be tried again in {words}.")


@pytest.mark.parametrize("state", [None, "from a later version"])
def test_an_unknown_state_has_no_words(state):
    assert state_in_words(explanation(cost_state=state)) is None


def test_the_damping_tells_only_what_is_in_force_and_passes_over_strange_keys():
    variables = {
        "smoothed_utilization": 0.8963,
        "priced_loss": 0.051,
        "failed_tries": 0,
        "calm_seconds": None,
        "from_a_later_version": 7,
    }
    assert list(damping_in_words(variables)) == [
        "The path is priced for a loss of 5.1%.",
        "The usual load is 90%.",
    ]
