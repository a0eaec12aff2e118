"""The records, for people or as JSON."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from rich.console import Console

from gridclear.terminal.strategies.records import Record
from gridclear.terminal.text import printable
from gridclear.terminal.views import text_table

_VERDICTS = {"none": "no equilibrium found", "one": "one equilibrium", "several": "several equilibria"}


def show(record: Record, as_json: bool, layout: Callable[[Record], None]) -> None:
    if as_json:
        print(json.dumps(_rounded(record), allow_nan=False), flush=True)
    else:
        layout(record)


def best_bid(record: Record) -> None:
    _say(f"{record['period']}  {record['participant']}")
    rows = [
        (
            *(f"{p[key]:,.3f}" for key in ("from", "to", "award")),
            _money(p["profit_from"]),
            _money(p["profit_to"]),
        )
        for p in record["curve"]
    ]
    _print(("multiplier", "to", "MW", "profit", "to"), rows)
    where = "at" if record["side"] == "at" else f"just {record['side']}"
    _say(f"Best: {_money(record['profit'])}, {where} {record['multiplier']:,.3f}.")
    _say(f"These offers clear for {_money(record['cleared_profit'])}:")
    _print(("bid", "price per MWh"), [(bid, f"{price:,.6f}") for bid, price in record["offers"].items()])


def equilibria(record: Record) -> None:
    limit = ", and more were left" if record["cut_short"] else ""
    _say(f"{record['period']}  {_VERDICTS[record['verdict']]} (regimes examined: {record['regimes']}{limit})")
    for number, found in enumerate(record["equilibria"], 1):
        _say(f"Equilibrium {number}, {_congestion(found)}:")
        headings = ("seller", "bid per MWh", "mark-up", "MW", "profit", "regret")
        fuel = any("fuel_burnt" in seller for seller in found["sellers"].values())
        rows = [
            (name, _prices(s["offers"]), f"{s['markup']:,.3f}", f"{s['award']:,.2f}")
            + (_money(s["profit"]), _money(s["deviation_gain"]))
            + (_money(s.get("fuel_burnt")),) * fuel
            for name, s in found["sellers"].items()
        ]
        _print(headings + ("fuel burnt",) * fuel, rows)
    for refuted in record["refuted"]:
        name, seller = max(refuted["sellers"].items(), key=lambda item: item[1]["deviation_gain"])
        move = f"from {seller['markup']:,.3f} to {seller['deviation_markup']:,.3f}"
        gain = _money(seller["deviation_gain"])
        _say(f"Refuted, {_congestion(refuted)}: {name} gains {gain} by moving its mark-up {move}.")


def learning(record: Record) -> None:
    _say(f"{record['period']}  after {record['generations']} generations")
    rows = [
        (name, _prices(s["offers"]), f"{s['markup']:,.3f}", _money(s["profit"]))
        for name, s in record["sellers"].items()
    ]
    _print(("seller", "bid per MWh", "mark-up", "profit"), rows)
    for name, seller in record["sellers"].items():
        if seller["markup"] >= 0.99 * seller["max_markup"]:
            _say(f"{name} ended at the top of its range. A larger --max-markup may earn more.")


def crossover(record: Record) -> None:
    names = {side: f"{record[side]['participant']} {record[side]['unit']}" for side in ("own", "rival")}
    points = [f"{c['mw']:,.2f} MW ({c['ratio']:,.4f} per MWh)" for c in record["crossovers"]]
    _say(f"{record['period']}  " + (f"crossover at {', '.join(points)}" if points else "no crossover"))
    rows = [
        (f"{r['from']:,.2f}", f"{r['to']:,.2f}", names.get(r["cheaper"], "neither")) for r in record["ranges"]
    ]
    _print(("from MW", "to MW", "lower cost to power"), rows)
    units = [
        (
            name,
            ", ".join(f"{row['price']:,.4f}" for row in record[side]["offers"].values()),
            _money(sum(row["fixed_cost"] for row in record[side]["offers"].values())),
            f"{record[side]['award']:,.2f}",
        )
        for side, name in names.items()
    ]
    _print(("unit", "price per MWh", "fixed cost per hour", "cleared MW"), units)


def live(record: Record) -> None:
    if record["type"] == "learned":
        _say(f"learned a mark-up of {record['markup']:,.3f}: {_prices(record['offers'])} per MWh")
    elif record["type"] == "offered":
        refused = "".join(f"; bid {bid} is rejected: {reason}" for bid, reason in record["rejected"].items())
        _say(f"{record['period']}  offered {_prices(record['offers']) or 'nothing'}{refused}")
    elif record["type"] == "settled":
        profit = "" if record["profit"] is None else f", profit {_money(record['profit'])}"
        sold_mw = sum(record["awards"].values())
        _say(f"{record['period']}  sold {sold_mw:,.2f} MW for {_money(record['net'])}{profit}")
    else:
        _say(f"{record['period']}  {record['reason']}")


def _congestion(candidate: Record) -> str:
    return f"with {', '.join(candidate['congested'])} full" if candidate["congested"] else "with no line full"


def _prices(offers: Mapping[str, float]) -> str:
    return ", ".join(f"{price:,.3f}" for price in offers.values())


def _money(amount: float | None) -> str:
    return "" if amount is None else f"{round(amount, 2) + 0.0:,.2f}"


def _say(text: str) -> None:
    print(printable(text), flush=True)


def _print(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    Console(highlight=False).print(text_table(headings, rows), "")


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_rounded(each) for each in value]
    return round(value, 6) + 0.0 if isinstance(value, float) else value
