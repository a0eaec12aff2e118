"""The parts of the console's page. Each takes what it needs from the board, and gives the work to do."""

from collections.abc import Callable, Mapping
from functools import lru_cache

from gridclear.replay.console.board import Board, PackedPeriod, named_parts, unpack
from gridclear.replay.history.listings import instruction_rows
from gridclear.replay.history.period import RawEvent
from gridclear.replay.views.explanation import Explanation
from gridclear.replay.views.grid_map import grid_map
from gridclear.replay.views.joint_prices import load_prices
from gridclear.replay.views.pages import render
from gridclear.replay.views.security import security_figures


class Missing(Exception):
    """The page asked for something that the console does not hold."""


def part(board: Board, name: str, query: Mapping[str, str]) -> Callable[[], str]:
    """The work shares nothing that changes with the board, so it can run off the event loop."""
    if name == "day":
        day = [f for held in board.periods.values() for f in held.figures]
        alerts = board.alerts()
        return lambda: render("console_day", day=day, alerts=alerts)
    if (held := board.periods.get(query.get("period", ""))) is None:
        raise Missing("the console does not hold this period")
    who = query.get("participant", "")
    remedy = board.remedies.get(held.name)
    match name:
        case "cleared":
            return lambda: _cleared(held, query.get("class", ""), remedy)
        case "total":
            return lambda: render("console_total", why=_explanation(held, who))
        case "step":
            return lambda: _step(_explanation(held, who), query.get("place", ""))
        case "bids":
            own = [event for event in board.withdrawn.get(held.name, ()) if event["participant"] == who]
            withdrawn = [pair for event in own for pair in zip(event["bids"], event["reasons"], strict=True)]
            return lambda: render("console_bids", why=_explanation(held, who), withdrawn=withdrawn)
    raise Missing("the page has no such part")


def _cleared(held: PackedPeriod, class_name: str, remedy: RawEvent | None) -> str:
    period = unpack(held)
    classes = period.result.classes
    curtailing: dict[tuple[str, float], list[str]] = {}
    for name, result in classes.items():
        for contingency in result.curtailing.items():
            curtailing.setdefault(contingency, []).append(name)
    largest = max(classes, key=lambda name: classes[name].volume_mw)
    return render(
        "console_cleared",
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
