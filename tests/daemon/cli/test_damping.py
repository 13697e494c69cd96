from daemon.cli.display.damping import damping_in_words


def test_the_damping_tells_only_what_is_in_force_and_passes_over_strange_keys():
    state = {
        "smoothed_utilization": 0.8963,
        "jammed_seconds": 0,
        "calm_seconds": None,
        "raised_seconds": 1500,
        "back_off_ratio": 2.5,
        "back_off_seconds_left": 0,
        "released_from_ratio": 3.3,
        "probation_seconds_left": 42,
        "given_up_seconds_left": 60,
        "from_a_later_version": 7,
    }
    assert list(damping_in_words(state)) == [
        "The usual load is 90%.",
        "The cost was raised 25 min ago.",
        "The cost was released to idle. Congestion within 42 s sends it back to 3.3 x idle.",
    ]
