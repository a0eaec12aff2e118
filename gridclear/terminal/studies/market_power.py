"""The table and the plot of `gridclear study market-power`."""

from collections.abc import Iterable
from pathlib import Path

from msgspec import UNSET
from rich.console import Console

from gridclear.replay.studies.market_power import MarketPower
from gridclear.terminal.output import print_table
from gridclear.terminal.plots import panels
from gridclear.terminal.studies.printing import figure, largest, listed, over_time, when


def show(console: Console, rows: list[MarketPower]) -> None:
    cells = [_cells(row) for row in rows]
    print_table(console, list(cells[0]), (list(row.values()) for row in cells))


def _cells(row: MarketPower) -> dict[str, str]:
    cells = {"period (UTC)": when(row.period), "MW": figure(row.sold_mw, ",.1f")}
    cells |= {"HHI": figure(row.hhi, ",.0f"), "CR4 %": figure(row.cr4, ".1f")}
    cells |= {"RSI": figure(row.rsi), "price": figure(row.price)}
    if row.without_costs is not UNSET:
        cells |= {"at cost": figure(row.competitive_price), "Lerner": figure(row.lerner, ".4f")}
        cells["no costs for"] = listed(row.without_costs)
    cells["pivotal"] = listed(row.pivotal)
    if row.pivotal_on_grid is not UNSET:
        cells["pivotal on the grid (MW)"] = largest(row.pivotal_on_grid)
    return cells


def draw(path: Path, rows: Iterable[MarketPower]) -> None:
    points = ((row.period, row.hhi, row.price, row.competitive_price, row.lerner) for row in rows)
    periods, hhi, price, competitive, lerner = zip(*points, strict=True)
    costed = lerner[0] is not UNSET
    ys = ["HHI", "price per MWh", "Lerner index"] if costed else ["HHI", "price per MWh"]
    with panels(path, "Market power", "period (UTC)", *ys) as axes:
        over_time(axes[0], periods, hhi)
        over_time(axes[1], periods, price, "as bid")
        if costed:
            over_time(axes[1], periods, competitive, "at true costs")
            over_time(axes[2], periods, lerner)
