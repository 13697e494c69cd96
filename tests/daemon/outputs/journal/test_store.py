import random
import resource
import signal
import sqlite3
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from daemon.common.ports import Change
from daemon.config.sections import JournalSettings
from daemon.outputs.journal.store import Selection, Store

NOW = 1_800_000_000.0


def change(ts=NOW, kind="cost", node="a", link="l", before=0.5, after="10", reason="It rose."):
    return Change(ts=ts, kind=kind, node=node, link=link, before=before, after=after, reason=reason)


def store(file, **settings):
    return Store(file, JournalSettings(**settings))


def everything(kept):
    return kept.find(Selection(), 10**6).changes


@pytest.fixture
def file(tmp_path):
    return tmp_path / "state" / "journal.sqlite"


@contextmanager
def disk_full_at(size):
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


@pytest.mark.parametrize("in_memory", [False, True])
def test_a_selection_gives_what_a_plain_filter_gives(file, in_memory):
    rng, names = random.Random(1), ["a", "A", "'; DROP TABLE changes; --", "%", "é\n\0"]
    changes = [
        change(NOW + n // 2, rng.choice(["cost", "route"]), rng.choice(names), rng.choice(names), n)
        for n in range(200)
    ]
    kept = store(None if in_memory else file)
    kept.add(changes, NOW)
    kept = kept if in_memory else store(file)
    for _ in range(50):
        since, until = sorted(NOW + rng.randrange(100) for _ in "ab")
        node, kind = rng.choice([None, *names]), rng.choice([None, "route"])
        right = [
            each
            for each in changes
            if since <= each.ts <= until and node in (None, each.node) and kind in (None, each.kind)
        ]
        found = kept.find(Selection(since=since, until=until, node=node, kind=kind), 7)
        assert (found.changes, sum(found.counts.values())) == (right[-7:], len(right))


def test_the_oldest_changes_go_beyond_the_age_and_beyond_the_size(file):
    kept = store(file, max_age_seconds=100, max_bytes=2**16)
    kept.add([change(NOW - 101), change(NOW - 99)], NOW)
    assert [each.ts for each in everything(kept)] == [NOW - 99]
    for batch in range(10):
        kept.add([change(NOW + batch, before=n, reason="x" * 200) for n in range(100)], NOW)
        assert file.stat().st_size <= 2**16
    left = everything(kept)
    assert 150 < len(left) < 300
    assert [each.before for each in left if each.ts == NOW + 9] == list(range(100))


def test_changes_wait_in_memory_while_the_disk_is_full(file, caplog):
    kept, later = store(file), [change(NOW + n, reason="x" * 500) for n in range(1, 500)]
    kept.add([change()], NOW)
    with disk_full_at(file.stat().st_size):
        kept.add(later[:400], NOW)
        kept.add(later[400:], NOW)
        assert everything(kept) == [change(), *later]
    assert str(file) in kept.problem
    assert len(caplog.messages) == 1
    kept.add([], NOW)
    assert kept.problem is None
    assert everything(store(file)) == [change(), *later]


@pytest.mark.parametrize("start", [0, 100, 4096, 3 * 4096])
def test_a_damaged_file_is_moved_aside_and_the_journal_goes_on(file, start):
    store(file).add([change(reason="x" * 300)] * 100, NOW)
    content = file.read_bytes()
    damaged = content[:start] + random.Random(start).randbytes(len(content) - start)
    file.write_bytes(damaged)
    kept = store(file)
    kept.add([change(NOW + 1)], NOW)
    assert everything(store(file)) == [change(NOW + 1)]
    assert file.with_name("journal.sqlite.damaged").read_bytes() == damaged


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        ("CREATE TABLE mine (x)", "another program"),
        ("CREATE TABLE x (x); PRAGMA application_id=0x4C444C59; PRAGMA user_version=2", "newer"),
        (None, "not a database"),
    ],
)
def test_a_file_that_is_not_this_releases_journal_is_left_alone(tmp_path, make, cause):
    file = tmp_path / "named-by-mistake"
    if make:
        with closing(sqlite3.connect(file)) as database:
            database.executescript(make)
    else:
        file.write_text("the operator's notes\n" * 20)
    content, kept = file.read_bytes(), store(file)
    kept.add([change()], NOW)
    found = kept.find(Selection(), 10)
    assert found.changes == [change()]
    assert cause in found.problem
    assert file.read_bytes() == content


def test_a_folder_that_cannot_be_made_loses_no_change(tmp_path):
    (tmp_path / "taken").touch()
    kept = store(tmp_path / "taken" / "journal.sqlite")
    kept.add([change()], NOW)
    assert everything(kept) == [change()]


def test_version_1_opens_whole(file):
    file.parent.mkdir()
    with closing(sqlite3.connect(file)) as database:
        database.executescript(Path(__file__).with_name("version-1.sql").read_text())
    kept = store(file)
    kept.add([change(NOW + 9)], NOW)
    assert [(each.kind, each.link, each.before, each.after) for each in everything(kept)] == [
        ("router_cost", "eth0", 10, 35),
        ("route", None, "a -> b", None),
        ("cost", "l", 0.5, "10"),
    ]
