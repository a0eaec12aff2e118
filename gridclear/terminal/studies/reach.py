"""The tables and the plot of `gridclear study reach`."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from rich.console import Console

from gridclear.replay.studies.reach import Reach
from gridclear.terminal.output import print_table
from gridclear.terminal.plots import panels
from gridclear.terminal.studies.printing import figure, largest, over_time, power, when

BENEFITS_SHOWN = 5


def show(console: Console, rows: list[Reach]) -> None:
    headings = ("period (UTC)", "offers", "MW", "net", "units", "reached", "displaced")
    print_table(console, headings, (cells for row in rows for cells in _sales(row)))
    headings = ("period (UTC)", "from bus", "best buyers", "at bus", "class", "bid", "transferred")
    print_table(console, headings, (cells for row in rows for cells in _best_buyers(row)))


def _best_buyers(row: Reach) -> Iterator[tuple[str, ...]]:
    for best in sorted(row.benefits, key=lambda each: -each.transferred)[:BENEFITS_SHOWN]:
        prices = map(figure, (best.marginal_benefit, best.transferred))
        yield when(row.period), best.bus, best.buyer, best.buyer_bus, best.class_name, *prices


def _sales(row: Reach) -> Iterator[tuple[str, ...]]:
    cases = {"as bid": row.recorded, "at cost": row.at_cost, "potential": row.potential}
    cases |= {f"only {unit}": sales for unit, sales in (row.each_unit or {}).items()}
    for case, sales in cases.items():
        if sales:
            amounts = map(largest, (sales.units, sales.reached, sales.displaced))
            yield when(row.period), case, power(sales.sold_mw), figure(sales.net), *amounts


def draw(path: Path, rows: Iterable[Reach]) -> None:
    points = ((r.period, *(s and s.sold_mw for s in (r.recorded, r.at_cost, r.potential))) for r in rows)
    periods, *curves = zip(*points, strict=True)
    with panels(path, "Market reach", "period (UTC)", "sold (MW)") as (panel,):
        for label, sold_mw in zip(("as bid", "at cost", "potential"), curves, strict=True):
            if sold_mw[0] is not None:
                over_time(panel, periods, sold_mw, label)
