"""The part of a set-up that one participant may read."""

from collections.abc import Collection

from msgspec import Struct, structs

from gridclear.engine.model.answers import ClassTerms, LineEnds, OwnUnit, Reference
from gridclear.engine.model.bids import Bid, ContingencyBid
from gridclear.engine.model.mechanisms import design_of
from gridclear.engine.model.mechanisms.joint import lost_load_prices
from gridclear.engine.model.names import slug
from gridclear.engine.model.setup import Setup


def reference_of(setup: Setup, participant: str | None, query_id: str, seq: int) -> Reference:
    rules, design = setup.rules, design_of(setup.rules)
    classes = rules.class_sequence
    prices = lost_load_prices(rules) if rules.mechanism == "joint" else [None] * len(classes)
    own = (unit for unit in setup.units if participant and slug(unit.participant) == slug(participant))
    lines = [LineEnds(x.name, x.from_bus, x.to_bus, x.reactance_pu) for x in setup.grid.lines]
    reserve_fields = design.contingency_bid_fields
    return Reference(
        id=query_id,
        seq=seq,
        market=rules.name,
        participant=participant,
        mechanism=rules.mechanism,
        pricing=rules.pricing if rules.pricing in design.pricings else design.pricings[0],
        price_rule=rules.price_rule,
        price_floor=rules.price_floor,
        price_cap=rules.price_cap,
        fee=rules.fee,
        period_minutes=rules.period_minutes,
        lead_minutes=rules.gates.lead_minutes,
        time_zone=rules.time_zone,
        buses=[bus.name for bus in setup.grid.buses],
        lines=None if participant else lines,
        registered=bool(setup.units),
        units=[OwnUnit(u.name, u.capacity_mw, u.bus, u.availability, u.side) for u in own],
        classes=[ClassTerms(c.name, c.availability, c.ees, p) for c, p in zip(classes, prices, strict=True)],
        promise=rules.reliability.promise,
        outages=rules.reliability.outages,
        billing=structs.asdict(rules.billing),
        limits=structs.asdict(rules.limits),
        bid_fields=_keys(Bid, design.bid_fields),
        contingency_bid_fields=None if reserve_fields is None else _keys(ContingencyBid, reserve_fields),
    )


def _keys(kind: type[Struct], attributes: Collection[str]) -> list[str]:
    return [field.encode_name for field in structs.fields(kind) if field.name in attributes]
