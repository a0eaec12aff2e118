"""The parts of the operator's page. Each takes what it needs from the board, and gives the work to do."""

from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any

from gridclear.engine.model.names import slug
from gridclear.replay.console.board import Board, PackedPeriod, named_parts, unpack
from gridclear.replay.console.feed import Feed
from gridclear.replay.console.open_book import RECENT_PERIODS, fetch_book
from gridclear.replay.console.page import Missing, Painting, from_engine
from gridclear.replay.history.listings import instruction_rows
from gridclear.replay.history.period import RawEvent
from gridclear.replay.views.explanation import Explanation
from gridclear.replay.views.grid_map import grid_map
from gridclear.replay.views.invoice import Invoice
from gridclear.replay.views.joint_prices import load_prices
from gridclear.replay.views.pages import render
from gridclear.replay.views.security import security_figures


class OperatorPage:
    template = "console"

    def __init__(self, feed: Feed) -> None:
        self._feed, self._board = feed, feed.board

    def glance(self) -> dict[str, Any]:
        return self._board.glance()

    def invoice(self, number: str) -> Invoice:
        raise Missing("the operator writes invoices with `gridclear invoice`")

    async def part(self, name: str, query: Mapping[str, str]) -> Painting:
        board = self._board
        if name not in ("book", "rejections"):
            return _held_part(board, name, query)
        if board.seen is None or board.seen.seq is None:  # it would refuse a `look` that it does not know
            raise Missing("the engine has not said that it can show this")
        if name == "book":
            return await from_engine(self._book(query.get("period", ""), query.get("participant") or None))
        senders = await from_engine(self._feed.rejections())
        return partial(
            render, "console_rejections", board.zone, senders=senders, ended=list(board.ended)[::-1]
        )

    async def _book(self, period: str, participant: str | None) -> Painting:
        """Of the first open period, unless the page names another that is still open."""
        board, periods = self._board, await self._feed.open_periods()
        if not periods:
            return partial(render, "console_book", board.zone, period=None, periods=[])
        period = period if period in periods else periods[0]
        book = await fetch_book(self._feed, period, participant)
        cleared = list(board.periods.values())
        return partial(
            render,
            "console_book",
            board.zone,
            period=period,
            periods=board.labelled(periods),
            book=book,
            participant=participant,
            absent=book.absent(cleared),
            recent=min(len(cleared), RECENT_PERIODS),
            units_out={(slug(u.participant), u.unit) for u in board.seen.units_out} if board.seen else set(),
            slug=slug,
            RECENT_PERIODS=RECENT_PERIODS,
        )


def _held_part(board: Board, name: str, query: Mapping[str, str]) -> Painting:
    zone = board.zone
    paint = partial(render, zone=zone)
    if name == "alerts":
        return partial(paint, "console_alerts", alerts=board.alerts())
    if name == "day":
        day = [f for held in board.periods.values() for f in held.figures]
        return lambda: paint("console_day", day=day)
    if (held := board.periods.get(query.get("period", ""))) is None:
        raise Missing("the console does not hold this period")
    who = query.get("participant", "")
    remedy = board.remedies.get(held.name)
    match name:
        case "cleared":
            return lambda: _cleared(held, query.get("class", ""), remedy, zone)
        case "total":
            return lambda: paint("console_total", why=_explanation(held, who))
        case "step":
            return lambda: _step(_explanation(held, who), query.get("place", ""))
        case "bids":
            own = [event for event in board.withdrawn.get(held.name, ()) if event["participant"] == who]
            withdrawn = [pair for event in own for pair in zip(event["bids"], event["reasons"], strict=True)]
            return lambda: paint("console_bids", why=_explanation(held, who), withdrawn=withdrawn)
    raise Missing("the page has no such part")


def _cleared(held: PackedPeriod, class_name: str, remedy: RawEvent | None, zone: str) -> str:
    period = unpack(held)
    classes = period.result.classes
    curtailing: dict[tuple[str, float], list[str]] = {}
    for name, result in classes.items():
        for contingency in result.curtailing.items():
            curtailing.setdefault(contingency, []).append(name)
    largest = max(classes, key=lambda name: classes[name].volume_mw)
    return render(
        "console_cleared",
        zone,
        period=period,
        class_name=class_name if class_name in classes else largest,
        figures=held.figures,
        security=security_figures(period.result),
        load_prices=load_prices(period),
        curtailing=sorted(curtailing.items(), key=lambda item: -item[0][1]),
        grid=grid_map(period, remedy["lines"] if remedy else ()) if period.setup.grid.lines else None,
        remedy=remedy,
        out=named_parts(remedy["lines"], remedy["units"]) if remedy else [],
        instructions=[row for row in instruction_rows(remedy) if row[1] != "none"] if remedy else [],
    )


@lru_cache(maxsize=4)
def _explanation(held: PackedPeriod, participant: str) -> Explanation:
    if participant not in unpack(held).result.settlements:
        raise Missing("this participant had no bid in this period")
    return Explanation(unpack(held), participant)


def _step(why: Explanation, place: str) -> str:
    number = int(place) if place.isascii() and place.isdigit() and len(place) < 10 else 0
    if not 1 <= number <= max(len(why.steps), 1):
        raise Missing("this participant has no such step")
    return render("console_step", why=why, place=number)
