"""A desk's bids and questions."""

from gridclear import replay_journal
from gridclear.engine.model.bids import RegisteredUnit
from gridclear.engine.model.credit import CreditLimit
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.setup import Setup, Terms
from tests.market.builders import bid, hour


def terms(mode="manual", credit=None, units=(), participants=("ann", "bob", "eve"), grid=None, **rules):
    limits = tuple(CreditLimit(name, amount) for name, amount in (credit or {}).items())
    register = tuple(RegisteredUnit(*unit) for unit in units)
    rules = Rules("test", **{"pricing": "nodal"} | rules)
    return Terms(Setup(rules, grid or Grid(), (), participants, register, limits), mode)


def standing(*fields, first=None, last=None, **more):
    ends = {key: hour(n) for key, n in (("first_period", first), ("last_period", last)) if n is not None}
    return bid(*fields, period="*", **ends, **more)


def reserve(name="r", price=40, quantity=20, period=None, **more):
    row = {"period": period or hour(0), "bid": name, "action": "reserve_up"}
    return row | {"price": price, "quantity": quantity} | more


def open_bids(desk, name):
    return desk.send(name, "open_bids")["bids"]


def credit(desk, name):
    return desk.send(name, "credit")


def events(desk, party, event_type):
    return [event for event in desk.events(party) if event["type"] == event_type]


def withdrawn(desk, party):
    return [(event["period"], *event["bids"]) for event in events(desk, party, "withdrawn")]


def awards(desk, party):
    return {event["period"]: event["awards"] for event in events(desk, party, "statement")}


def assert_replays(desk):
    audit = replay_journal(desk.store.name)
    assert audit.ok, audit.difference
