"""Why a price in the joint market is what it is. A participant is told of no rival's unit."""

from collections.abc import Iterator
from typing import NamedTuple

from gridclear.engine.model.units import unit_name
from gridclear.replay.history.period import ClearedPeriod, settled_price
from gridclear.replay.history.price_terms import PriceTerm, price_terms, priced_loads
from gridclear.replay.views.security import gap_sentence, releases
from gridclear.replay.views.spelling import SAME_PRICE, listed, money

_CAUSES = {
    "rival_unit": "the loss of another participant's unit",
    "other_contingencies": "other contingencies",
}


class LoadPrice(NamedTuple):
    class_name: str
    bus: str
    price: float | None
    energy: float
    congestion: float
    security: float
    largest: str  # the terms of `security`, in words


def load_prices(period: ClearedPeriod) -> list[LoadPrice]:
    """For the operator. Those that contingencies move the most come first."""
    rows = []
    for name, bus in priced_loads(period):
        energy, congestion, *rest = price_terms(period, name, bus)
        figures = (energy.amount, congestion.amount, sum(term.amount for term in rest))
        price = period.result.classes[name].prices[bus]
        rows.append(LoadPrice(name, bus, price, *figures, ", ".join(_term_words(rest))))
    return sorted(rows, key=lambda row: -abs(row.security))


def price_sentences(period: ClearedPeriod, who: str) -> list[str]:
    """What qualifies the whole result comes first, as a screen may show only the first few."""
    result = period.result
    sentences = [gap_sentence(result.gap)] if result.gap else []
    sentences += [f"{clause[0].upper()}{clause[1:]}." for clause in releases(result, who)]
    for name, bus in priced_loads(period, who):
        price = money(result.classes[name].prices[bus])
        sentences.append(f"Class {name} pays {price} at bus {bus}: {_sum_words(period, name, bus, who)}.")
    return [*sentences, *_seller_sentences(period, who)]


def _seller_sentences(period: ClearedPeriod, who: str) -> Iterator[str]:
    by_bus: dict[str, dict[str, float]] = {}
    for bid in period.bids_of.get(who, ()):
        if bid.side == "sell" and (price := settled_price(period.result, bid)) is not None:
            by_bus.setdefault(period.bus_of(bid), {})[unit_name(bid)] = price
    for bus, units in by_bus.items():
        bus_price = period.result.prices[bus] or 0.0
        yield f"A unit that never fails gets {money(bus_price)} at bus {bus}{_bus_terms(period, bus, who)}."
        for unit, price in units.items():
            if abs(outage_cost := bus_price - price) > SAME_PRICE:
                yield (
                    f"Its unit {unit} gets {money(price)}: that, {'less' if outage_cost > 0 else 'plus'} "
                    f"{money(abs(outage_cost))} for what the unit's own outage "
                    f"{'costs' if outage_cost > 0 else 'saves'} at the margin."
                )


def _bus_terms(period: ClearedPeriod, bus: str, who: str) -> str:
    """Terms are published for buyers' prices, so they serve only where a class pays just the bus's price."""
    bus_price = period.result.prices[bus] or 0.0
    for name, part in reversed(period.result.classes.items()):
        if price_terms(period, name, bus) and abs((part.prices[bus] or 0.0) - bus_price) <= SAME_PRICE:
            return f": {_sum_words(period, name, bus, who)}"
    return ""


def _sum_words(period: ClearedPeriod, class_name: str, bus: str, who: str) -> str:
    words = _term_words(price_terms(period, class_name, bus, who))
    return listed(words, len(words))


def _term_words(terms: list[PriceTerm]) -> list[str]:
    """A term of less than half a cent is left out."""
    return [
        f"{money(term.amount)} for {_cause(term)}"
        for term in terms
        if term.kind == "energy" or round(term.amount, 2)
    ]


def _cause(term: PriceTerm) -> str:
    return (
        f"contingency {term.contingency}" if term.kind == "contingency" else _CAUSES.get(term.kind, term.kind)
    )
