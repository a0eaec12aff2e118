"""Format 2: what is compressed reads back to the byte, and damage is named."""

import math
import shutil
import sqlite3
import struct
from contextlib import closing

import msgpack
import pytest
import zstandard
from hypothesis import given
from hypothesis import strategies as st

from gridclear import InputError, replay_journal
from gridclear.engine.journal.blocks import BLOCK_BYTES
from gridclear.engine.journal.millionths import figures_apart, figures_in_place
from gridclear.engine.journal.pages import page
from gridclear.engine.journal.plain import make_plain
from gridclear.engine.journal.reader import JournalReader
from gridclear.engine.journal.store import back_up, open_for_reading
from gridclear.engine.model.errors import JournalError
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.setup import Setup, Terms
from gridclear.engine.model.topics import OPERATOR
from tests.journal.story import story_terms
from tests.journal.test_audit import FIXTURE
from tests.live.processes import gridclear
from tests.market.builders import START, bid, hour

ODD = [0.0, -0.0, math.nan, math.inf, -math.inf, 1e300, 5e-324, 0.1 + 0.2, 2**53 / 1e6, -(2**63) / 1e6]


def trade(desk, period, **more):
    offers = (bid(f"{n:060}", price=n / 100, quantity=1 + n / 7, period=period, **more) for n in range(700))
    desk.bids("ann", *offers)
    desk.bids("bob", bid(side="buy", price=30, quantity=30_000, period=period, **more))
    desk.close(period)
    desk.clear()


@pytest.fixture
def desk(start):
    desk = start()
    trade(desk, hour(0))
    return desk


def sql(state, statement, *values):
    with closing(sqlite3.connect(state / "journal.sqlite")) as db, db:
        return db.execute(statement, values).fetchall()


@given(st.lists(st.binary(max_size=9) | st.floats().map(msgpack.packb) | st.just(b"\xcb\0"), max_size=40))
def test_any_bytes_come_back(pieces):
    block = b"".join([*pieces, msgpack.packb([n / 1e6 for n in range(-200, 200)] + ODD), *pieces])
    apart = figures_apart(memoryview(block))
    assert len(apart) > len(block) + 3000 and figures_in_place(apart) == block


def test_a_block_is_laid_out_as_the_manual_says():
    """Never change these bytes: journals hold them."""
    planes = bytes.fromhex("0200  0109 0000  c003 c600 2d00 0000 0000 0000 0000 0000")
    expected = b"\xcb" + struct.pack(">d", 1.5) + b"\xcb" + struct.pack(">d", -0.000002) + b"!"
    assert figures_in_place(planes + 2 * (b"\xcb" + bytes(8)) + b"!") == expected


def test_a_plain_copy_holds_what_was_published_in_four_times_the_room(desk, tmp_path):
    state, plain = tmp_path / "state", tmp_path / "plain"
    gridclear("backup", state, plain, "--plain")
    assert sql(plain, "PRAGMA user_version") == [(1,)]
    assert sql(plain, "SELECT * FROM events") == list(JournalReader(desk.store).events())
    assert sql(plain, "SELECT * FROM records") == list(desk.journal.records())
    assert sql(plain, "SELECT min(json_valid(CAST(value AS TEXT))) FROM kept") == [(1,)]
    assert replay_journal(plain) == replay_journal(state) and replay_journal(state).ok
    ((packed,),) = sql(state, "SELECT sum(length(frame)) FROM blocks")
    assert 4 * packed < sql(plain, "SELECT sum(length(payload)) FROM events")[0][0]


def test_events_are_sent_the_same_from_memory_and_from_disk(desk):
    from_disk = JournalReader(desk.store)
    for after in range(desk.journal.last_event):
        assert desk.journal.events_after(after)[0] == from_disk.events_after(after)[0]


@pytest.mark.parametrize("offset", [0, 1, 3, 9, 12, BLOCK_BYTES - 5])
@pytest.mark.parametrize("size", [2, 70_000])
def test_a_page_may_start_and_end_anywhere(desk, offset, size):
    event = max(desk.journal.events(), key=lambda each: len(each.payload))
    assert event.party == OPERATOR and len(event.payload) > BLOCK_BYTES + 100
    parts = [msgpack.unpackb(each) for each in page(desk.store, OPERATOR, event.n - 1, size, offset)]
    own = [part for part in parts if part["n"] == event.n]
    assert {part["size"] for part in own} == {len(event.payload)}
    assert b"".join(part["data"] for part in own) == event.payload[offset : offset + size]


def flipped(frame):
    return frame[:40] + bytes([frame[40] ^ 1]) + frame[41:]


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (flipped, "is damaged"),
        (lambda frame: frame[:-9], "is damaged"),
        (lambda frame: frame + b"more", "is damaged"),
        (lambda _: b"", "is damaged"),
        (lambda _: "text", "is missing"),
        (lambda _: zstandard.compress(bytes(2**22)), "a size of up to"),
        (lambda _: zstandard.ZstdCompressor(write_content_size=False).compress(b"12"), "a size of up to"),
        (lambda _: zstandard.compress(b"\0\0short"), "ends too soon"),
        (lambda _: zstandard.compress(b"\xff\xffshort"), "do not fit"),
        (lambda _: zstandard.compress(b"\1\0\xff\xff" + bytes(20)), "do not fit"),
    ],
)
def test_a_damaged_block_is_named(desk, tmp_path, damage, words):
    state = tmp_path / "state"
    ((frame,),) = sql(state, "SELECT frame FROM blocks WHERE id = 1")
    sql(state, "UPDATE blocks SET frame = ? WHERE id = 1", damage(frame))
    with closing(open_for_reading(state)) as store, pytest.raises(JournalError, match=words):
        JournalReader(store).record(2)
    assert all(each in replay_journal(state).difference for each in ("block 1", "record 2", words))


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("UPDATE kept SET value = substr(value, 1, 99) WHERE drawer = 'contracts'", "table kept is damaged"),
        ("UPDATE events SET payload = '1:0:9999999999' WHERE party = 'ann'", "nor a place"),
        ("UPDATE events SET payload = '1:0:0' WHERE party = 'ann'", "it is empty"),
        ("UPDATE events SET payload = '1:5:50' WHERE party = 'ann'", "event 1 (steps) of ann"),
        ("DELETE FROM blocks WHERE id = (SELECT max(id) FROM blocks)", "is missing"),
    ],
)
def test_the_audit_finds_other_damage(desk, tmp_path, script, words):
    sql(tmp_path / "state", script)
    assert words in replay_journal(tmp_path / "state").difference


def test_no_hash_depends_on_the_compressor(desk, tmp_path):
    state = tmp_path / "state"
    before = replay_journal(state)
    for block, frame in sql(state, "SELECT * FROM blocks"):
        other = zstandard.compress(b"\0\0" + figures_in_place(zstandard.decompress(frame)), 9)
        sql(state, "UPDATE blocks SET frame = ? WHERE id = ?", other, block)
    assert replay_journal(state, [before.head]) == before


def test_a_journal_of_format_1_moves_on_and_keeps_its_rows(start, tmp_path):
    state = tmp_path / "state"
    state.mkdir()
    shutil.copy(FIXTURE, state)
    head, old = replay_journal(state).head, sql(state, "SELECT * FROM records")
    with pytest.raises(InputError, match="belongs to market"):
        start(Terms(Setup(Rules("other"))))
    assert sql(state, "PRAGMA user_version") == [(1,)]
    trade(start(story_terms(0.5), START), hour(2), bus="a")
    assert sql(state, "PRAGMA user_version") == [(2,)] and sql(state, "SELECT id FROM blocks")
    assert sql(state, "SELECT * FROM records")[: len(old)] == old
    back_up(state, tmp_path / "plain", make_plain)
    assert replay_journal(state, [head]).ok and replay_journal(tmp_path / "plain", [head]).ok


def test_readers_name_a_lost_block_and_a_failed_copy_leaves_nothing(desk, tmp_path):
    state = tmp_path / "state"
    sql(state, "DELETE FROM blocks WHERE id > 1")
    with (
        closing(open_for_reading(state)) as store,
        pytest.raises(JournalError, match=r"block \d+.* is missing"),
    ):
        list(JournalReader(store).cycles())
    with pytest.raises(JournalError, match="is missing"):
        back_up(state, tmp_path / "copy", make_plain)
    assert not list((tmp_path / "copy").iterdir())
