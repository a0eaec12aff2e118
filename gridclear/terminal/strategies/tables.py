"""The records, for people or as JSON."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from rich.console import Console

from gridclear.replay.views.spelling import money, mw
from gridclear.terminal.output import print_table
from gridclear.terminal.strategies.records import Record
from gridclear.terminal.text import printable

_VERDICTS = {"none": "no equilibrium found", "one": "one equilibrium", "several": "several equilibria"}


def show(record: Record, as_json: bool, layout: Callable[[Record], None]) -> None:
    if as_json:
        print(json.dumps(_rounded(record), allow_nan=False), flush=True)
    else:
        layout(record)


def best_bid(record: Record) -> None:
    _say(f"{record['period']}  {record['participant']}")
    rows = []
    for piece in record["curve"]:
        extent = (f"{piece[key]:,.3f}" for key in ("from", "to", "award"))
        rows.append((*extent, money(piece["profit_from"]), money(piece["profit_to"])))
    _print(("multiplier", "to", "MW", "profit", "to"), rows)
    where = "at" if record["side"] == "at" else f"just {record['side']}"
    _say(f"Best: {money(record['profit'])}, {where} {record['multiplier']:,.3f}.")
    _say(f"These offers clear for {money(record['cleared_profit'])}:")
    _print(("bid", "price per MWh"), [(bid, f"{price:,.6f}") for bid, price in record["offers"].items()])


def equilibria(record: Record) -> None:
    limit = ", and more were left" if record["cut_short"] else ""
    _say(f"{record['period']}  {_VERDICTS[record['verdict']]} (regimes examined: {record['regimes']}{limit})")
    for number, found in enumerate(record["equilibria"], 1):
        _say(f"Equilibrium {number}, {_congestion(found)}:")
        _print_sellers(found["sellers"])
    for refuted in record["refuted"]:
        name, seller = max(refuted["sellers"].items(), key=lambda item: item[1]["deviation_gain"])
        move = f"from {seller['markup']:,.3f} to {seller['deviation_markup']:,.3f}"
        gain = money(seller["deviation_gain"])
        _say(f"Refuted, {_congestion(refuted)}: {name} gains {gain} by moving its mark-up {move}.")


def _print_sellers(sellers: Mapping[str, Record]) -> None:
    headings = ["seller", "bid per MWh", "mark-up", "MW", "profit", "regret"]
    if any("fuel_burnt" in seller for seller in sellers.values()):
        headings.append("fuel burnt")
    rows = []
    for name, seller in sellers.items():
        amounts = [money(seller[key]) for key in ("profit", "deviation_gain", "fuel_burnt") if key in seller]
        bid = (_prices(seller["offers"]), f"{seller['markup']:,.3f}")
        rows.append((name, *bid, mw(seller["award"], 2), *amounts))
    _print(headings, rows)


def learning(record: Record) -> None:
    _say(f"{record['period']}  after {record['generations']} generations")
    rows = [
        (name, _prices(s["offers"]), f"{s['markup']:,.3f}", money(s["profit"]))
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
    units = []
    for side, name in names.items():
        offers = record[side]["offers"].values()
        prices = ", ".join(f"{offer['price']:,.4f}" for offer in offers)
        fixed_cost = sum(offer["fixed_cost"] for offer in offers)
        units.append((name, prices, money(fixed_cost), mw(record[side]["award"], 2)))
    _print(("unit", "price per MWh", "fixed cost per hour", "cleared MW"), units)


def live(record: Record) -> None:
    if record["type"] == "learned":
        _say(f"learned a mark-up of {record['markup']:,.3f}: {_prices(record['offers'])} per MWh")
    elif record["type"] == "offered":
        refused = "".join(f"; bid {bid} is rejected: {reason}" for bid, reason in record["rejected"].items())
        _say(f"{record['period']}  offered {_prices(record['offers']) or 'nothing'}{refused}")
    elif record["type"] == "settled":
        profit = "" if record["profit"] is None else f", profit {money(record['profit'])}"
        sold_mw = sum(record["awards"].values())
        _say(f"{record['period']}  sold {mw(sold_mw, 2)} MW for {money(record['net'])}{profit}")
    else:
        _say(f"{record['period']}  {record['reason']}")


def _congestion(candidate: Record) -> str:
    return f"with {', '.join(candidate['congested'])} full" if candidate["congested"] else "with no line full"


def _prices(offers: Mapping[str, float]) -> str:
    return ", ".join(f"{price:,.3f}" for price in offers.values())


def _say(text: str) -> None:
    print(printable(text), flush=True)


def _print(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print_table(Console(highlight=False), headings, rows)


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_rounded(each) for each in value]
    return round(value, 6) + 0.0 if isinstance(value, float) else value
