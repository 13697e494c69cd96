"""Warnings, classes and unknown propagation in the tables of `links` and `replay`."""

from msgspec import structs

from daemon.cli.display.replay_lines import Table
from daemon.cli.display.tables import footnotes, links_table
from estimator import WARNINGS, LinkEstimate
from tests.daemon.outputs.examples import BULK, PROBED, VOICE
from tests.daemon.outputs.page.made_up import snapshot

PLAIN = LinkEstimate(
    ts=0,
    node="a",
    link="l",
    peer="b",
    status="ok",
    delay_seconds=0.003,
    propagation_basis="configured",
)
LOCAL = structs.replace(PLAIN, link="m", propagation_basis="unknown", warnings=("rate_suspect",))
CLASSED = structs.replace(PLAIN, link="n", classes=(VOICE, BULK), **PROBED)


def lines_of(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def test_plain_links_have_no_columns_for_classes_or_notes():
    assert lines_of(links_table([PLAIN])) == [
        "node link peer status delay cost load loss p50 p99 queue",
        "a l b ok 3 ms - - - - - -",
    ]
    assert footnotes([PLAIN]) == "delay, load, loss: the last interval; p50, p99, queue: the window"


def test_each_class_has_a_row_and_each_note_its_advice():
    assert lines_of(links_table([LOCAL, CLASSED])) == [
        "node link peer class status delay cost load loss p50 p99 queue notes",
        "a m b - ok 3 ms - - - - - - rate_suspect, local queue only",
        "a n b - ok 500 ms - - - - - - hidden_delay",
        "a n b voice ok 1.3 ms - 2% 0.00% 800 µs 3.5 ms -",
        'a n b bulk "1:20" overloaded 80 ms - 90% - - - -',
    ]
    notes = " ".join(footnotes([LOCAL, CLASSED, LOCAL]).split())
    for text in (WARNINGS["rate_suspect"], WARNINGS["hidden_delay"], "Set propagation_seconds"):
        assert notes.count(text) == 1


def test_a_reason_from_a_newer_daemon_is_shown_as_text():
    learned = structs.replace(PLAIN, learned=True, warnings=("new\x1b[2J",))
    text = links_table([learned]) + footnotes([learned])
    assert "A newer daemon" in text
    assert "\x1b" not in text


def test_replay_advises_once_and_repeats_its_heading_for_a_new_column():
    table = Table("utf-8")
    first, second, third, fourth = (
        table(snapshot(links, now=0)).decode()
        for links in ([LOCAL], [LOCAL], [LOCAL, CLASSED], [LOCAL])
    )
    heading, row, advice = first.splitlines()
    assert "the last interval" in heading
    assert heading.index("notes") == row.index("rate_suspect, local queue only")
    assert advice == f"# rate_suspect: {WARNINGS['rate_suspect']}"
    assert second == f"{row}\n"
    assert "link class status" in lines_of(third)[0]
    assert fourth.splitlines() == third.splitlines()[1:2]
