"""The parts of a participant's page. All that they show came from its own topic, or is public."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from msgspec import to_builtins

from gridclear.engine.model.answers import OpenBids
from gridclear.engine.model.messages import Steps
from gridclear.replay.console.own_board import MOST_BILLS
from gridclear.replay.console.own_feed import OwnFeed
from gridclear.replay.console.page import Missing, Painting, from_engine
from gridclear.replay.history.listings import action_rows
from gridclear.replay.views.invoice import Invoice
from gridclear.replay.views.pages import render
from gridclear.replay.views.spelling import minute, money


class OwnPage:
    template = "own"

    def __init__(self, feed: OwnFeed) -> None:
        self._feed, self._board = feed, feed.board
        # The last of each that was fetched, so that a second page or a reload asks for nothing.
        self._open: tuple[object, OpenBids] | None = None
        self._steps: tuple[object, list[Steps]] | None = None

    def glance(self) -> dict[str, Any]:
        board, credit = self._board, self._board.credit
        tiles = {"available": ("unknown", "") if credit is None else ("no limit", "")}
        if credit and credit.limit is not None:
            tiles["available"] = money(credit.available), f"of a limit of {money(credit.limit)}"
        tiles["net"] = "none", ""
        if periods := board.periods():
            net = board.statements[periods[-1]].statement.net
            tiles["net"] = money(net), f"for {minute(periods[-1], board.zone)}"
        figures = credit and [credit.limit, credit.open_bids, credit.clearing, credit.unbilled]
        return board.glance() | {"participant": board.participant, "tiles": tiles, "credit": figures}

    def invoice(self, number: str) -> Invoice:
        if (found := self._invoices().get(number)) is None:
            raise Missing("the console does not hold this bill")
        return found

    def _invoices(self) -> dict[str, Invoice]:
        """By the number of its event, the latest first."""
        board = self._board
        return {str(b.n): Invoice(board.status.market, board.zone, b) for b in reversed(board.bills.values())}

    async def part(self, name: str, query: Mapping[str, str]) -> Painting:
        values = await self._values(name, query.get("period", ""))
        return partial(render, f"own_{name}", self._board.zone, **values)

    async def _values(self, name: str, period: str) -> dict[str, Any]:
        board = self._board
        match name:
            case "credit":
                return {"credit": board.credit}
            case "open":
                return {"open": await self._open_bids()}
            case "receipts":
                return {"receipts": list(board.receipts)[::-1], "refusals": list(board.refusals)[::-1]}
            case "day":
                day = [each for period in board.periods() for each in board.period(period).figures()]
                return {"day": day, "failed": dict(board.failed)}
            case "notices":
                told = reversed(board.instructions.values())
                instructions = [(each.period, action_rows(to_builtins(each))) for each in told]
                return {"instructions": instructions, "withdrawn": list(board.withdrawn)[::-1]}
            case "bills":
                is_full = len(board.bills) >= MOST_BILLS
                return {
                    "invoices": self._invoices(),
                    "is_full": is_full,
                    "searching": bool(board.unsearched_n),
                }
            case "awards" if period in board.periods():
                return {"own": board.period(period), "steps": await self._steps_in(period)}
        raise Missing("the console does not hold this part")

    async def _open_bids(self) -> OpenBids:
        version = self._board.run, self._board.versions["open"]
        if not self._open or self._open[0] != version:
            self._open = version, await from_engine(self._feed.open_bids())
        return self._open[1]

    async def _steps_in(self, period: str) -> list[Steps]:
        version = self._board.run, period
        if not self._steps or self._steps[0] != version:
            self._steps = version, await from_engine(self._feed.steps(self._board.statements[period]))
        return self._steps[1]
