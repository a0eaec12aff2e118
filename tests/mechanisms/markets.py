"""Small seeded markets for every mechanism, in round numbers, so that ties and exact fits are common."""

import random
from datetime import timedelta

from msgspec.structs import replace

from gridclear.engine.model.bids import Bid, Book, ContingencyBid
from gridclear.engine.model.grid import Bus, Contingency, Grid, Line
from gridclear.engine.model.mechanism_rules import BundledRules
from gridclear.engine.model.mechanisms import design_of
from gridclear.engine.model.rules import AvailabilityClass, RemedialRules, Rules
from gridclear.engine.model.setup import Setup
from tests.market.builders import START

MECHANISMS = ("traced", "joint", "pool", "regional", "assignment", "bundled", "commitment")
OFFER_PRICES = (-20.0, 0.0, 10.0, 20.0, 20.0, 50.0, 80.0, 2000.0)
BID_PRICES = (20.0, 40.0, 50.0, 50.0, 300.0, 2500.0)
QUANTITIES_MW = (10.0, 20.0, 20.0, 33.333, 50.0, 100.0)
CLASSES = (AvailabilityClass("basic", 0.9, 0.9), AvailabilityClass("firm", 0.995, 0.999))
PRICED_CLASSES = tuple(replace(c, lost_load_price=p) for c, p in zip(CLASSES, (500.0, 2800.0), strict=True))


def random_market(mechanism, seed, start=START, periods=2):
    """A set-up, and its books."""
    draw = random.Random(f"{mechanism} {seed}")
    rules = _rules(draw, mechanism)
    grid = _grid(draw, mechanism)
    listed = [Contingency(f"{x.name}-out", (x.name,), draw.choice((0.002, 0.02))) for x in grid.lines]
    contingencies = tuple(listed) if design_of(rules).contingencies else ()
    sellers = [_seller(draw, rules, grid, number) for number in range(draw.randint(1, 5))]
    starts = [start + timedelta(minutes=rules.period_minutes * count) for count in range(periods)]
    books = [_book(draw, rules, grid, sellers, period, contingencies) for period in starts]
    return Setup(rules, grid, contingencies), books


def _rules(draw, mechanism):
    rules = Rules(
        "random",
        mechanism,
        pricing="nodal",
        price_rule=draw.choice(("mid", "mid", "low", "high")),
        period_minutes=draw.choice((60, 60, 5)),
        fee=draw.choice((0.0, 0.0, 1.0, 0.3)),
        price_cap=draw.choice((3000.0, 100_000.0)),
    )
    if mechanism in ("regional", "assignment", "bundled"):
        rules = replace(rules, pricing=draw.choice(("nodal", "nodal", "pay_as_bid")))
    if mechanism == "traced":
        return replace(
            rules,
            pricing=draw.choice(("trace", "nodal", "pay_as_bid")),
            classes=draw.choice(((), CLASSES)),
            remedial=RemedialRules(trim=draw.random() < 0.8),
        )
    if mechanism == "joint":
        return replace(rules, classes=draw.choice(((), PRICED_CLASSES)))
    if mechanism == "bundled":
        ratio = draw.choice((0.0, 0.06, 0.1, 0.07))
        balance = draw.choice(("equal", "at_least"))
        return replace(rules, bundled=BundledRules(ratio, ratio, reserve_balance=balance))
    if mechanism == "commitment":
        return replace(rules, horizon_periods=draw.choice((1, 2)))
    return rules


def _grid(draw, mechanism):
    if mechanism == "assignment" or draw.random() < 0.3:
        return Grid()
    names = "abcdefg"[: draw.randint(2, 4 if mechanism == "regional" else 7)]
    ends = [(draw.choice(names[:place]), bus) for place, bus in enumerate(names) if place]
    ends += [draw.sample(names, 2) for _ in range(draw.randint(0, 3))]
    lines = []
    for number, (start, end) in enumerate(ends):
        line = Line(f"{start}{end}{number}", start, end, limit_mw=draw.choice((20.0, 50.0, 100.0, None)))
        if mechanism == "regional":
            lines.append(replace(line, loss_linear=draw.choice((0.0, 0.02)), limit_mw=line.limit_mw or 200.0))
        else:
            lines.append(replace(line, reactance_pu=draw.choice((0.001, 0.013, 0.1, 0.2, 0.5))))
    return Grid(tuple(map(Bus, names)), tuple(lines))


def _bus(draw, grid):
    return draw.choice(grid.buses).name if grid.lines else None


def _seller(draw, rules, grid, number):
    """The fields that a seller's rows share, in every period."""
    fields = {"participant": f"seller-{number % 3}", "bus": _bus(draw, grid)}
    if draw.random() < 0.6:
        fields["unit"] = str(number)
    if design_of(rules).contingencies and draw.random() < 0.6:
        fields["availability"] = draw.choice((0.8, 0.99, 0.999))
    if rules.mechanism == "commitment" and "unit" in fields and draw.random() < 0.5:
        fields |= {"start_cost": draw.choice((0.0, 100.0)), "min_down_hours": draw.choice((1.0, 2.0))}
    if rules.mechanism in ("joint", "regional", "bundled") and draw.random() < 0.2:
        fields |= {"ramp_up_mw": 120.0, "initial_mw": 0.0}
    if rules.mechanism == "assignment" and draw.random() < 0.3:
        fields |= draw.choice(({"capacity_mw": 50.0}, {"counterparty": "buyer-0"}))
    return fields


def _book(draw, rules, grid, sellers, period, contingencies):
    bids = []
    for fields in sellers:
        for _ in range(draw.randint(1, 2)):
            terms = {"price": draw.choice(OFFER_PRICES), "quantity_mw": draw.choice(QUANTITIES_MW)}
            bids.append(Bid(period, id=str(len(bids)), side="sell", **terms, **fields))
    supply_mw = sum(bid.quantity_mw for bid in bids)
    buyers = draw.randint(1, 3)
    for number in range(buyers):
        fixed = rules.mechanism != "traced" and draw.random() < 0.6
        price = None if fixed else draw.choice(BID_PRICES)
        fitting_mw = (supply_mw, bids[0].quantity_mw, round(supply_mw / buyers, 3))
        quantity_mw = draw.choice((*fitting_mw, draw.choice(QUANTITIES_MW)))
        class_name = draw.choice(rules.classes).name if rules.classes else None
        bids.append(
            Bid(period, f"buyer-{number}", "1", "buy", price, quantity_mw, _bus(draw, grid), class_name)
        )
    bids = [_with_own_terms(draw, rules, bid) for bid in bids]
    reserves = _contingency_bids(draw, grid, bids) if design_of(rules).contingencies else ()
    if rules.mechanism == "joint":
        reserves = tuple(replace(bid, hold_price=draw.choice((0.0, 1.0, 20.0))) for bid in reserves)
    return Book(period, tuple(bids), reserves, contingencies)


def _with_own_terms(draw, rules, bid):
    if rules.mechanism == "bundled" and rules.bundled.seller_spinning and draw.random() < 0.5:
        least_mw = 1.0 if bid.side == "sell" else 0.0  # a buyer that takes no reserve can go short for it
        bid = replace(bid, spinning_max_mw=draw.choice((least_mw, 1.0, 3.0, 5.0)))
    if bid.side == "sell" and rules.mechanism not in ("traced", "assignment") and draw.random() < 0.15:
        bid = replace(bid, min_quantity_mw=draw.choice((1.0, 5.0)))
    if bid.side == "sell" and rules.mechanism in ("joint", "pool") and draw.random() < 0.2:
        bid = replace(bid, slope=0.1)
    return bid


def _contingency_bids(draw, grid, bids):
    reserves = []
    for number in range(draw.randint(0, 4)):
        like = draw.choice(bids)
        action = draw.choice(("reserve_up", "reserve_down" if like.side == "sell" else "shed"))
        owner = draw.choice((like.participant, like.participant, "desk"))
        terms = draw.choice((5.0, 60.0, 500.0)), draw.choice(QUANTITIES_MW)
        bus = draw.choice((like.bus, _bus(draw, grid)))
        reserves.append(ContingencyBid(like.period, owner, f"r{number}", action, *terms, bus, unit=like.unit))
    return tuple(reserves)
