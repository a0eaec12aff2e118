"""Compare the two mechanisms on this day: `python examples/rts24-joint/compare.py [PAGE]`.

It prints a Markdown table, and puts it in place of the one in PAGE.
"""

import re
import sys
from pathlib import Path
from statistics import fmean

from msgspec.structs import replace

from gridclear.engine.files.folder import read_bids, read_setup
from gridclear.engine.journal.offline import clear_bids, raise_failures
from gridclear.engine.model.results import Result

HERE = Path(__file__).resolve().parent
CORNER = "Over the day"


def cleared(folder: Path, as_traced: bool = False) -> list[Result]:
    setup = read_setup(folder)
    bids, contingency_bids = read_bids(folder, setup)
    if as_traced:
        setup = replace(setup, rules=replace(setup.rules, mechanism="traced", pricing="nodal"))
        contingency_bids = [replace(bid, hold_price=0.0) for bid in contingency_bids]
    clearings = list(clear_bids(setup, bids, contingency_bids))
    raise_failures([clearing for clearing in clearings if clearing.error])
    return [result for clearing in clearings for result in clearing.results]


def figures(day: list[Result]) -> dict[str, str]:
    """Periods are hours, so MW sum to MWh."""
    rows = {"Welfare, before any cost of security": f"{sum(hour.welfare for hour in day):,.0f}"}
    for name in day[0].classes:
        parts = [hour.classes[name] for hour in day]
        bought_mwh = sum(part.volume_mw for part in parts)
        paid = sum(part.volume_mw * (part.paid or 0) for part in parts) / bought_mwh
        rows[f"`{name}`: MWh, at a mean price of"] = f"{bought_mwh:,.0f} at {paid:.2f}"
        rows[f"`{name}`: mean LOLP"] = f"{fmean(part.lolp for part in parts):.5f}"
    awards_mw = [mw for hour in day for own in hour.remedial.awards.values() for mw in own.values()]
    rows["Contingency bids: mean MW awarded"] = f"{sum(awards_mw) / len(day):,.0f}"
    statements = [statement for hour in day for statement in hour.settlements.values()]
    rows["`hold_income`"] = f"{sum(each.hold_income or 0 for each in statements):,.0f}"
    rows["`remedial_income`"] = f"{sum(each.remedial_income for each in statements):,.0f}"
    rows["The network owner's rent"] = f"{sum(hour.accounts.network for hour in day):,.0f}"
    return rows


def table() -> str:
    columns = {
        "`traced`, on rts24": figures(cleared(HERE.with_name("rts24"))),
        "`traced` and `nodal`, on the joint bids": figures(cleared(HERE, as_traced=True)),
        "`joint`": figures(cleared(HERE)),
    }
    rows = [[CORNER, *columns], ["---", *["--:"] * len(columns)]]
    rows += [[title, *(column[title] for column in columns.values())] for title in columns["`joint`"]]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


if __name__ == "__main__":
    text = table()
    print(text, end="")
    for page in map(Path, sys.argv[1:]):
        page.write_text(re.sub(rf"\| {CORNER} .*\n(\|.*\n)*", text, page.read_text("utf-8")), "utf-8")
