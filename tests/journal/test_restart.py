import secrets
import sqlite3
from datetime import timedelta

import pytest

from gridclear import replay_journal
from gridclear.engine.journal.journal import Journal
from gridclear.engine.journal.store import back_up, open_for_writing
from gridclear.engine.model.errors import InputError, JournalError
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.setup import Setup
from gridclear.engine.model.times import iso
from tests.market.builders import START, Terms, bid, hour, pack, terms


def test_a_restart_finishes_the_cut_cycle_then_overdue_gates_in_order(start):
    desk = start(terms("clock"))
    desk.bids("ann", *(bid(period=hour(n)) for n in (9, 0, 2, 1)))
    desk.advance(minutes=30)
    desk = start(terms("clock"), START + timedelta(hours=5, minutes=1))
    desk.advance(seconds=1)
    assert [iso(c.period) for c in desk.clear()] == [hour(0), hour(1), hour(2)]
    assert [iso(period) for period in sorted(desk.market.periods.open)] == [hour(9)]


def test_a_restart_reads_only_the_records_of_open_periods(start, monkeypatch):
    desk = start()
    desk.bids("ann", bid(period=hour(99)))
    for n in range(20):
        desk.bids("ann", bid(period=hour(n)))
        desk.close(hour(n))
        desk.clear()
    head, read, record = desk.journal.head_seq, set(), Journal.record
    monkeypatch.setattr(Journal, "record", lambda self, seq: read.add(seq) or record(self, seq))
    assert [iso(period) for period in sorted(start().market.periods.open)] == [hour(99)]
    assert read == {1, 2, head}


def test_new_rules_are_a_record_and_spare_closed_periods(start, tmp_path):
    desk = start()
    for n in (0, 1):
        desk.bids("ann", bid(period=hour(n)), bid("dear", price=900, period=hour(n)))
        desk.bids("bob", bid(side="buy", price=20, period=hour(n)))
    desk.close()
    head = desk.journal.head_seq
    new = terms(fee=1.0, price_cap=500.0)
    assert start(new).journal.head_seq == head + 1
    desk = start(new)
    assert desk.journal.head_seq == head + 1
    desk.close(hour(1))
    old_result, new_result = (clearing.results[0] for clearing in desk.clear())
    assert (old_result.settlements["ann"].fee, new_result.settlements["ann"].fee) == (0, -100)
    assert ("dear" in old_result.awards["ann"], "dear" in new_result.awards["ann"]) == (True, False)
    withdrawn = desk.events("ann")[0]
    assert (withdrawn["type"], withdrawn["period"], withdrawn["bids"]) == ("withdrawn", hour(1), ["dear"])
    assert replay_journal(tmp_path / "state").ok


def test_a_state_folder_serves_one_market_and_one_engine(start, tmp_path):
    start()
    with pytest.raises(InputError, match="another engine"):
        open_for_writing(tmp_path / "state")
    with pytest.raises(InputError, match="belongs to market 'test'"):
        start(Terms(Setup(Rules("other"))))


def test_a_full_disk_gives_no_receipt_then_or_later(start):
    desk = start()
    desk.bids("ann", bid("kept"))
    desk.store.write("PRAGMA max_page_count = 1")
    with pytest.raises(JournalError, match="disk is full"):
        desk.bids("ann", *(bid(secrets.token_hex(16)) for _ in range(500)))
    desk.store.write("PRAGMA max_page_count = 100000")
    with pytest.raises(JournalError, match="stopped giving receipts"):
        desk.bids("ann", bid("later"))
    desk = start()
    desk.close()
    assert desk.book() == [("ann", "kept", 10)]


def test_commits_are_synced_and_the_file_is_private(start, tmp_path):
    store = start().store
    assert (store.value("PRAGMA journal_mode"), store.value("PRAGMA synchronous")) == ("wal", 2)
    assert not any(path.stat().st_mode & 0o077 for path in (tmp_path / "state").iterdir())


def test_a_backup_taken_mid_commit_holds_all_that_was_receipted(start, tmp_path):
    desk = start()
    seq = desk.bids("ann", bid())["seq"]
    with desk.recorder.commit():
        desk.recorder.close(START, START)
        back_up(tmp_path / "state", tmp_path / "copy")
    audit = replay_journal(tmp_path / "copy")
    assert (audit.difference, audit.records) == (None, seq)
    with pytest.raises(InputError, match="exists already"):
        back_up(tmp_path / "state", tmp_path / "copy")


@pytest.mark.parametrize(
    ("sql", "error", "words"),
    [
        ("UPDATE records SET sender = 'bob' WHERE seq = 2", JournalError, "record 2"),
        ("DELETE FROM records WHERE seq = 3", JournalError, "record 3"),
        ("PRAGMA user_version = 3", InputError, "format 3"),
    ],
)
def test_an_engine_will_not_run_on_a_journal_it_cannot_trust(start, tmp_path, sql, error, words):
    desk = start()
    desk.bids("ann", bid())
    desk.bids("ann", bid("2"))
    with sqlite3.connect(tmp_path / "state" / "journal.sqlite") as db:
        db.execute(sql)
    db.close()
    with pytest.raises(error, match=words):
        start()


def test_a_message_that_comes_twice_in_one_commit_is_recorded_once(start):
    desk, message = start(), pack("bids", "twice", bids=[bid()])
    with desk.recorder.commit():
        first, second = (desk.recorder.receive("ann", message, desk.now) for _ in range(2))
    assert first.payloads == second.payloads and desk.journal.head_seq == first.receipt.seq
