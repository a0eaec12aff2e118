"""What a viewer is told of the books before their gates, and of rejections."""

from contextlib import closing

import msgpack
import pytest
from msgspec.structs import replace

from gridclear.engine.journal.store import open_for_writing
from gridclear.engine.journal.viewing import answer_look
from gridclear.engine.market import open_books
from gridclear.engine.model.answers import RejectedBid
from gridclear.engine.model.bids import RegisteredUnit
from gridclear.engine.model.messages import Status
from gridclear.engine.model.viewing import Activity
from gridclear.engine.service import rejection_log
from gridclear.replay.console.board import Board
from tests.market.builders import START, Desk, bid, hour, pack, terms


def look(desk, **fields):
    answer = answer_look(desk.recorder, pack("look", "1", **fields), desk.now, Activity(""), list)
    return msgpack.unpackb(answer.payloads[-1])


@pytest.mark.parametrize("gates", ["manual", "clock"])
def test_standing_bids_alone_make_a_book_to_choose(gates, tmp_path):
    with closing(open_for_writing(tmp_path)) as store:
        desk = Desk(store, terms(gates))
        desk.bids("ann", bid(period="*", first_period=hour(0)))
        assert look(desk, open_periods=True)["open_periods"][:2] == [hour(0), hour(1)]
        desk.close(hour(0))
        assert look(desk, open_periods=True)["open_periods"][0] == hour(1)
        assert not look(desk, book=hour(0))["book"]["is_open"]
        assert [row["period"] for row in look(desk, book=hour(1))["book"]["bids"]] == ["*"]


def test_the_pages_of_a_book_add_up_to_what_its_gate_takes(tmp_path, monkeypatch):
    monkeypatch.setattr(open_books, "LOOKED_AT_PER_PAGE", 2)
    units = [RegisteredUnit(*each, 500) for each in (("ann", "a"), ("ann", "b"), ("cez", "c"))]
    with closing(open_for_writing(tmp_path)) as store:
        desk = Desk(store, replace(terms(), setup=replace(terms().setup, units=tuple(units))))
        desk.bids(
            "ann", bid("a", period="*"), bid("a", quantity=7), bid("b", period="*", first_period=hour(1))
        )
        desk.bids("bob", bid("d", "buy", quantity=5, period="*"), bid("e", "buy", quantity=1))
        pages = [look(desk, book=hour(0))["book"]]
        while pages[-1]["next"]:
            pages.append(look(desk, book=hour(0), book_from=pages[-1]["next"])["book"])
        assert [[list(bidder.values()) for bidder in page["bidders"]] for page in pages] == [
            [["ann", 1, 0, 7, 0, 0, ["b"]]],
            [["bob", 2, 1, 0, 6, 0, []]],
            [["cez", 0, 0, 0, 0, 0, ["c"]]],
        ]
        desk.close()
        shown = [(row["participant"], row["bid"], row["price"]) for page in pages for row in page["bids"]]
        assert sorted(shown) == sorted(desk.book())


def test_a_flood_hides_no_one_else():
    log = rejection_log.RejectionLog()

    def reject(sender, name, reason):
        log.note(sender, name, [RejectedBid(0, None, None, None, reason)], rejection_log.UNANSWERED, START)

    reject("ann", "Ann", "too late")
    for n in range(2000):
        reject("eve", "Eve", f"reason {n // 2}")
        reject(f"stranger-{n}", None, "not in this market")
    eve, ann, *strangers = log.senders()
    assert (ann.sender, ann.reasons[0].reason) == ("Ann", "too late")
    assert (eve.count, [each.times for each in eve.reasons]) == (2000, [2] * rejection_log.REASONS_PER_SENDER)
    assert len(strangers) == rejection_log.MOST_STRANGERS


def test_a_standing_bids_withdrawal_belongs_to_no_period():
    board = Board(Status("test", "open"))
    board.note({"type": "withdrawn", "period": "*", "bids": ["1"]})
    board.add([])
    assert not board.withdrawn and len(board.ended) == 1
