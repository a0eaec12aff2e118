"""A slow reader of a running market sees one moment of it, and does not make its write-ahead log grow."""

import secrets
import sqlite3
from contextlib import closing

import pytest

from gridclear import replay_journal
from gridclear.engine.journal import reader, wal
from gridclear.engine.model.topics import OPERATOR
from gridclear.replay.history.stored import open_history
from tests.journal.story import write_story
from tests.journal.test_audit import tamper
from tests.market.builders import bid, hour


@pytest.fixture
def desk(start, monkeypatch):
    monkeypatch.setattr(reader, "PAGE_EVENTS", 2)
    desk = start()
    for n in range(4):
        trade(desk, n)
    desk.bids("ann", bid(period=hour(4)))
    return desk


def trade(desk, n):
    desk.bids("ann", bid(period=hour(n)))
    desk.close(hour(n))
    desk.clear()


def log_can_be_emptied(desk):
    desk.store.write("PRAGMA busy_timeout = 0")
    return desk.store.value("PRAGMA wal_checkpoint(TRUNCATE)") == 0


def test_a_replay_audits_the_moment_at_which_it_began(desk, tmp_path):
    before = replay_journal(tmp_path / "state")
    emptied = []

    def meanwhile(seq, _):
        trade(desk, 3 + seq)
        emptied.append(log_can_be_emptied(desk))

    assert replay_journal(tmp_path / "state", progress=meanwhile) == before
    assert before.ok and emptied == [True] * before.records


@pytest.mark.parametrize(
    "read",
    [
        lambda journal: journal.records("message"),
        lambda journal: journal.payloads(OPERATOR, "result"),
        lambda journal: journal.cycles(),
        lambda journal: journal.events(),
    ],
)
def test_no_way_of_reading_holds_the_log(desk, tmp_path, read):
    before = list(read(desk.journal))
    with open_history(tmp_path / "state") as history:
        for n, (row, expected) in enumerate(zip(read(history.journal), before, strict=True)):
            trade(desk, 4 + n)
            assert row == expected and log_can_be_emptied(desk)
    assert len(before) > reader.PAGE_EVENTS


def test_the_log_shrinks_once_another_program_lets_go(desk, tmp_path):
    log = tmp_path / "state/journal.sqlite-wal"
    with closing(sqlite3.connect(tmp_path / "state/journal.sqlite")) as other:
        other.executescript("BEGIN; SELECT count(*) FROM records")
        while log.stat().st_size < 2 * wal.LOG_BYTES:
            desk.bids("ann", *(bid(secrets.token_hex(100), period=hour(4)) for _ in range(1000)))
    trade(desk, 5)
    assert log.stat().st_size <= wal.LOG_BYTES


def test_a_forged_event_cannot_hide_between_pages(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "PAGE_EVENTS", 2)
    write_story(tmp_path)
    tamper(
        tmp_path,
        "CREATE TABLE loose AS SELECT * FROM events; DROP TABLE events; ALTER TABLE loose RENAME TO events;"
        "INSERT INTO events VALUES (2, 1, 'ann', 99, 'statement', x'80')",
    )
    assert "table events has lost its key" in replay_journal(tmp_path).difference
