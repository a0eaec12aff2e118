import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from gridclear import InputError, replay_journal
from gridclear.engine.journal.records import GENESIS, StoredRecord, link
from tests.journal.story import story_terms, write_story
from tests.live.processes import gridclear
from tests.market.builders import START, bid, hour

FIXTURE = Path(__file__).with_name("format-1") / "journal.sqlite"


@pytest.fixture
def state(tmp_path):
    write_story(tmp_path / "story")
    return tmp_path / "story"


def tamper(state, script, rechain=False):
    with closing(sqlite3.connect(state / "journal.sqlite")) as db, db:
        db.executescript(script)
        previous = GENESIS
        for record in map(
            StoredRecord._make, db.execute("SELECT * FROM records").fetchall() if rechain else ()
        ):
            previous = link(previous, record)
            db.execute("UPDATE records SET hash = ? WHERE seq = ?", (previous, record.seq))


def edit(column, old, new, where):
    return f"UPDATE records SET {column} = CAST(replace({column}, '{old}', '{new}') AS BLOB) WHERE {where}"


SWAP = "UPDATE records SET seq = -seq WHERE seq IN (3, 4); UPDATE records SET seq = 7 + seq WHERE seq < 0"


@pytest.mark.parametrize(
    ("script", "words"),
    [
        (edit("body", "sell", "seLl", "seq = 3"), "record 3 (message) was altered"),
        ("UPDATE records SET time_us = time_us + 1 WHERE seq = 5", "record 5"),
        ("UPDATE records SET body = 'text' WHERE seq = 5", "record 5"),
        ("DELETE FROM records WHERE seq = 4", "record 4 is missing"),
        ("DELETE FROM records WHERE seq > 20", "record 21 is missing"),
        ("DELETE FROM records", "record 1 is missing"),
        (SWAP, "record 3"),
        ("DELETE FROM events WHERE party = 'bob' AND n = 2", "event 2 (statement) of bob"),
        ("UPDATE events SET payload = x'80' WHERE party = 'bob' AND n = 1", "event 1 (steps) of bob"),
        ("INSERT INTO events VALUES (NULL, 1, 'ann', 99, 'statement', x'80')", "table events"),
        ("DELETE FROM message_ids WHERE id = 'ann-1'", "record 6"),
        ("DELETE FROM pending WHERE seq = 10", "table pending"),
        ("DELETE FROM closed", "table closed"),
        ("DROP TABLE standing", "damaged"),
    ],
)
def test_tampering_is_found_and_located(state, script, words):
    assert replay_journal(state).ok
    tamper(state, script)
    assert words in replay_journal(state).difference


@pytest.mark.parametrize(
    ("script", "words"),
    [
        (edit("body", '"network":0.0', '"network":1.0', "kind = 'cycle'"), "accounts.network is 1.0"),
        (edit("verdict", '"accepted":1', '"accepted":2', "seq = 2"), "record 2 (message): receipt.accepted"),
        (edit("body", '"fee":0.0', '"fee":2.0', "seq = 1"), f"period {hour(0)}: "),
        ("UPDATE records SET time_us = time_us - 1 WHERE kind = 'gate'", "before its time"),
        ("UPDATE records SET body = x'00' WHERE kind = 'gate'", "(gate)"),
    ],
)
def test_a_forger_who_mends_the_chain_is_caught_by_the_recomputation(state, script, words):
    tamper(state, script, rechain=True)
    assert words in replay_journal(state).difference


def test_a_kept_head_exposes_a_history_that_is_sound_in_itself(start, tmp_path):
    def history(price):
        shutil.rmtree(tmp_path / "state", ignore_errors=True)
        desk = start()
        heads = []
        for n in (0, 1):
            desk.bids("ann", bid(period=hour(n), price=price if n else 10))
            desk.close(hour(n))
            desk.clear()
            heads.append("{seq}:{hash}".format(**desk.events("/public")[-1]))
        return heads

    heads = history(10)
    assert replay_journal(tmp_path / "state", heads).ok
    history(11)
    assert replay_journal(tmp_path / "state").ok
    assert "records 5 to 7 were rewritten" in replay_journal(tmp_path / "state", heads).difference
    assert "record 8 is missing" in replay_journal(tmp_path / "state", ["9:" + "0" * 64]).difference
    with pytest.raises(InputError, match="SEQ:HASH"):
        replay_journal(tmp_path / "state", ["abc"])


def test_exit_statuses(state, tmp_path):
    tamper(state, "DELETE FROM records WHERE seq = 4")
    run = gridclear("replay", state, "--json", status=1)
    assert (run.stdout, b"record 4" in run.stderr) == (b"", True)
    (state / "journal.sqlite").write_bytes(b"not a database" * 100)
    assert b"damaged" in gridclear("replay", state, status=1).stderr
    assert b"holds no journal" in gridclear("replay", tmp_path / "absent", status=2).stderr


def test_a_journal_of_format_1_replays_and_resumes(start, tmp_path):
    """Never write the fixture again: it stands for every journal that operators hold."""
    (tmp_path / "state").mkdir()
    shutil.copy(FIXTURE, tmp_path / "state")
    audit = replay_journal(tmp_path / "state")
    assert (audit.difference, audit.uncleared) == (None, [hour(2), hour(3)])
    # Two thirds of what a sells to c takes line ac, which carries 50 MW.
    assert json.loads(audit.results[0])["awards"] == {"ann": {"1": 75}, "bob": {"1": 90}, "Čez": {"1": 15}}
    desk = start(story_terms(0.5), START)
    assert desk.bids("ann", bid(bus="a"), bid("x", bus="nowhere"), message_id="ann-0")["seq"] == 2
    desk.advance(hours=2)
    assert desk.clear()[0].results[0].awards["bob"] == {"1": 90}
    assert replay_journal(tmp_path / "state", [audit.head]).ok
