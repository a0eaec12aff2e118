"""The table and the plot of `gridclear study market-power`."""

from collections.abc import Iterable
from pathlib import Path

from msgspec import UNSET
from rich.console import Console

from gridclear.replay.studies.market_power import MarketPower
from gridclear.replay.views.spelling import paid_differs
from gridclear.terminal.output import print_table
from gridclear.terminal.plots import panels
from gridclear.terminal.studies.printing import (
    figure,
    largest,
    listed,
    over_time,
    paid_over_time,
    power,
    to_decimals,
    when,
)


def show(console: Console, rows: list[MarketPower]) -> None:
    with_paid = any(map(_paid_differs, rows))
    cells = [_cells(row, with_paid) for row in rows]
    print_table(console, list(cells[0]), (list(row.values()) for row in cells))


def _paid_differs(row: MarketPower) -> bool:
    at_cost = [] if row.competitive_price is UNSET else [row.competitive_price]
    return paid_differs(row.paid, [row.price]) or paid_differs(row.competitive_paid, at_cost)


def _cells(row: MarketPower, with_paid: bool) -> dict[str, str]:
    cells = {"period (UTC)": when(row.period), "MW": figure(row.sold_mw, power)}
    cells |= {"HHI": figure(row.hhi, to_decimals(0, 10_000)), "CR4 %": figure(row.cr4, to_decimals(1, 100))}
    cells |= {"RSI": figure(row.rsi, to_decimals(2, 1)), "price": figure(row.price)}
    if with_paid:
        cells["paid"] = figure(row.paid)
    if row.without_costs is not UNSET:
        cells["at cost"] = figure(row.competitive_price)
        if with_paid:
            cells["paid at cost"] = figure(row.competitive_paid)
        cells["Lerner"] = figure(row.lerner, to_decimals(4))
        cells["no costs for"] = listed(row.without_costs)
    cells["pivotal"] = listed(row.pivotal)
    if row.pivotal_on_grid is not UNSET:
        cells["pivotal on the grid (MW)"] = largest(row.pivotal_on_grid)
    return cells


def draw(path: Path, rows: Iterable[MarketPower]) -> None:
    points = ((r.period, r.hhi, r.price, r.paid, r.competitive_price, r.lerner) for r in rows)
    periods, hhi, price, paid, competitive, lerner = zip(*points, strict=True)
    costed = lerner[0] is not UNSET
    ys = ["HHI", "price per MWh", "Lerner index"] if costed else ["HHI", "price per MWh"]
    with panels(path, "Market power", "period (UTC)", *ys) as axes:
        over_time(axes[0], periods, hhi)
        over_time(axes[1], periods, price, "as bid")
        paid_over_time(axes[1], periods, price, paid, "paid, as bid")
        if costed:
            over_time(axes[1], periods, competitive, "at true costs")
            over_time(axes[2], periods, lerner)
