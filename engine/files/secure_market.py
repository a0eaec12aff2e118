"""What a joint or traced market needs beyond a pool's bids: units, reserve offers and outages."""

import math
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from gridclear.engine.files.contingencies import EVERY_LINE, circuits
from gridclear.engine.files.import_terms import ImportTerms
from gridclear.engine.files.power_system import Notes, PowerSystem
from gridclear.engine.files.writing import Setting
from gridclear.engine.model.bids import Action, Bid, ContingencyBid, RegisteredUnit
from gridclear.engine.model.grid import Contingency
from gridclear.engine.model.mechanisms.joint import lost_load_prices
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.validation import MIN_QUANTITY_MW

UNIT = "plant"  # each seller has one
STEPS_TO_A_SLOPE = 10
_ROUNDS = 40  # of the joint search, each of which plans every contingency
_DEFAULTS = Rules("defaults")


class ListedOutages(NamedTuple):
    """A source's own list, in place of every line."""

    contingencies: Sequence[Contingency]
    plants: Mapping[str, float]  # the probability, by name


def secure_market(
    system: PowerSystem,
    plants: list[Bid],
    loads: list[Bid],
    terms: ImportTerms,
    listed: ListedOutages | None,
) -> tuple[dict[str, Setting], dict[str, Sequence[Struct]]]:
    """The settings and the tables, from the bids that a pool would take."""
    notes = system.notes
    contingencies, probabilities = _line_outages(system, terms, listed)
    units = _units(plants, loads, terms, listed.plants if listed else {}, notes)
    probabilities += [1 - unit.availability for unit in units if unit.availability is not None]
    settings = _outage_settings(probabilities, terms, notes)
    reserves = _reserve_offers(plants, terms, notes)
    bids = [replace(bid, unit=UNIT) if bid.side == "sell" else bid for bid in plants + loads]
    load_price = terms.load_price or lost_load_prices(_DEFAULTS)[0]
    if terms.mechanism == "traced":
        bids = list(_as_steps(bids, load_price, notes))
        settings["pricing"] = "nodal"
        notes.add(f"loads bid {load_price:,g} (--load-price), so pricing is nodal and not at midpoints")
    else:
        if terms.load_price:
            settings["classes"] = [{"name": _DEFAULTS.class_sequence[0].name, "lost_load_price": load_price}]
        notes.add(f"loads are fixed demand, and a MWh that is curtailed costs {load_price:,g} (--load-price)")
    for bid in plants:
        is_dearer = _last_price(bid) >= load_price
        notes.count("generators cost more than load is worth", bid.participant, is_dearer)
    notes.add("all load is in one class, which reports its LOLP and promises none")
    tables = {"lines": system.grid.lines, "units": units, "bids": bids}
    return settings, {**tables, "contingency_bids": reserves, "contingencies": contingencies}


def _line_outages(
    system: PowerSystem, terms: ImportTerms, listed: ListedOutages | None
) -> tuple[Sequence[Contingency], list[float]]:
    """The table's rows, and the probability of each contingency that they stand for."""
    lines, notes = system.grid.lines, system.notes
    for line in lines:
        is_unrated = line.limit_mw is None and line.emergency_limit_mw is None
        notes.count("lines have no limit, so no outage overloads them", line.name, is_unrated)
        keeps_limit = line.limit_mw is not None and line.emergency_limit_mw is None
        notes.count("lines with no emergency rating keep their limit after an outage", line.name, keeps_limit)
    if listed:
        return listed.contingencies, [each.probability for each in listed.contingencies]
    if not terms.line_outage or not lines:
        notes.add("no line fails (--line-outage)")
        return [], []
    count = len(circuits(system.grid))
    notes.add(f"each of {count:,} lines fails by itself, with probability {terms.line_outage:g}")
    return [Contingency("n-1", (EVERY_LINE,), terms.line_outage)], [terms.line_outage] * count


def _units(
    plants: list[Bid], loads: list[Bid], terms: ImportTerms, listed: Mapping[str, float], notes: Notes
) -> list[RegisteredUnit]:
    """Every seller's, as a register lets nobody else sell. A negative load never fails."""
    outage = {bid.participant: listed.get(bid.participant, terms.unit_outage) for bid in plants}
    units: dict[str, RegisteredUnit] = {}
    for (name, _), offers in _by_bidder(plants + loads, "sell").items():
        capacity_mw = round(math.fsum(offer.quantity_mw for offer in offers), 9)
        if name not in units or units[name].capacity_mw < capacity_mw:
            availability = round(1 - probability, 15) if (probability := outage.get(name)) else None
            units[name] = RegisteredUnit(name, UNIT, capacity_mw, offers[0].bus, availability)
    others = "other " * bool(listed)
    if terms.unit_outage:
        notes.add(f"each {others}generator fails with probability {terms.unit_outage:g}, as units.csv says")
    else:
        notes.add(f"no {others}generator fails (--unit-outage, or an availability in units.csv)")
    return list(units.values())


def _outage_settings(probabilities: list[float], terms: ImportTerms, notes: Notes) -> dict[str, Setting]:
    settings: dict[str, Setting] = {}
    if (expected := math.fsum(probabilities)) > 1:
        settings["reliability.outages"] = "independent"
        notes.add(f"{expected:.3g} outages are expected at once, so those that coincide are counted: slower")
    elif probabilities:
        notes.add(f"outages are examined one at a time, and their probabilities add up to {expected:.3g}")
    plans = _ROUNDS * len(probabilities)
    if terms.mechanism == "joint" and plans > _DEFAULTS.joint.plan_limit:
        settings["joint.plan_limit"] = plans
    return settings


def _reserve_offers(plants: list[Bid], terms: ImportTerms, notes: Notes) -> list[ContingencyBid]:
    """Each plant offers all that it need not run. The market keeps that within what its sales leave."""
    hold_price = terms.hold_price or 0.0
    reserves = []

    def offer(bids: list[Bid], name: str, action: Action, price: float) -> None:
        free_mw = round(math.fsum(bid.quantity_mw - bid.min_quantity_mw for bid in bids), 9)
        if free_mw >= MIN_QUANTITY_MW:
            period, participant, bus = bids[0].period, bids[0].participant, bids[0].bus
            bid = ContingencyBid(period, participant, name, action, max(price, 0.0), free_mw, bus)
            reserves.append(replace(bid, unit=None if action == "shed" else UNIT, hold_price=hold_price))

    for offers in _by_bidder(plants, "sell").values():
        offer(offers, "up", "reserve_up", max(map(_last_price, offers)))
        offer(offers, "down", "reserve_down", 0.0)
    for (name, _), purchases in _by_bidder(plants, "buy").items():
        offer(purchases, "shed", "shed", max(bid.price or 0.0 for bid in purchases))
        notes.count("dispatchable buyers offer to shed what they buy, at their highest bid", name)
    notes.add(
        "each generator offers Pmax less Pmin as reserve, with no ramp limit:"
        " up at its highest marginal cost, and down for nothing"
    )
    if terms.mechanism == "joint":
        notes.add(f"reserve asks {hold_price:g} per MW to be held (--hold-price)")
        if any(bid.min_quantity_mw for bid in plants):
            notes.add("minimum outputs hold before an outage, and a remedy may go below them")
    return reserves


def _as_steps(bids: list[Bid], load_price: float, notes: Notes) -> Iterator[Bid]:
    """The traced auction takes only a price and a quantity."""
    for bid in bids:
        name, is_forced = bid.participant, bid.min_quantity_mw > 0
        notes.count("traced takes no minimum, so these bidders may run from zero", name, is_forced)
        notes.count("traced takes no constant cost, so these are left out", name, bid.fixed_cost)
        notes.count(f"quadratic costs are offered in {STEPS_TO_A_SLOPE} equal steps", name, bid.slope)
        price = load_price if bid.price is None else bid.price
        flat = replace(bid, price=price, slope=0.0, min_quantity_mw=0.0, fixed_cost=0.0)
        step_mw = bid.quantity_mw / STEPS_TO_A_SLOPE
        if not bid.slope or step_mw < MIN_QUANTITY_MW:
            yield flat
            continue
        for step in range(STEPS_TO_A_SLOPE):
            # The price at the middle of a step makes the cost exact at its end.
            mean_price = round(price + bid.slope * step_mw * (step + 0.5), 9)
            yield replace(flat, id=f"{bid.id}-{step + 1}", price=mean_price, quantity_mw=round(step_mw, 10))


def _by_bidder(bids: list[Bid], side: str) -> dict[tuple[str, datetime], list[Bid]]:
    found: dict[tuple[str, datetime], list[Bid]] = {}
    for bid in bids:
        if bid.side == side:
            found.setdefault((bid.participant, bid.period), []).append(bid)
    return found


def _last_price(bid: Bid) -> float:
    return round((bid.price or 0.0) + bid.slope * bid.quantity_mw, 9)
