"""A town fed over two lines, whose plans can be worked by hand."""

from msgspec.structs import replace

from gridclear.engine.market.delivery.remedy import plan_remedy
from gridclear.engine.model.delivery import BillingRules
from gridclear.engine.model.grid import Bus, Contingency, Grid, Line
from gridclear.engine.model.rules import AvailabilityClass
from gridclear.engine.model.topics import OPERATOR
from gridclear.replay.harness import audit_store
from tests.market.builders import bid, hour, terms

LINES = tuple(Line(name, "hills", "town", 0.1, limit_mw=60.0) for name in ("north", "south"))
TOWN = Grid((Bus("hills"), Bus("town")), LINES)
CLASSES = (AvailabilityClass("basic", 0.8, 0.9), AvailabilityClass("firm", 0.9, 0.95))
RATES = BillingRules("day", 2, 10.0, 100.0, 20.0, 500.0)


def town_terms(mode="manual", billing=RATES, classes=CLASSES):
    plain = terms(mode, TOWN, classes=classes, billing=billing)
    return replace(plain, setup=replace(plain.setup, contingencies=(Contingency("n-1", ("north",), 0.01),)))


def trade(desk, n):
    """100 MW flow to town: 30 and 10 of basic, and 60 of firm. 20 MW of reserve stand there."""
    period = hour(n)
    desk.bids("hydro", bid("h", price=10, period=period, bus="hills", unit="dam", availability=0.98))
    for name, kind, mw in (("mill", "basic", 30), ("shop", "basic", 10), ("clinic", "firm", 60)):
        desk.bids(name, bid("d", "buy", 50, mw, period, bus="town") | {"class": kind})
    offer = {"period": period, "bid": "r", "action": "reserve_up", "bus": "town", "unit": "engine"}
    assert desk.send("diesel", "contingency_bids", bids=[offer | {"price": 90, "quantity": 20}])["accepted"]


def clear(desk, *hours):
    for n in hours:
        trade(desk, n)
        desk.close(hour(n))
    return [clearing.results[0] for clearing in desk.clear()]


def instruct(desk):
    """Make every plan that is due, and give the operator's events."""
    seen = len(events(desk, OPERATOR, "remedy"))
    while emergency := desk.recorder.next_emergency():
        remedy = plan_remedy(emergency)
        assert remedy.error is None, remedy.error
        with desk.recorder.commit():
            desk.recorder.instruct(remedy, desk.now)
    return events(desk, OPERATOR, "remedy")[seen:]


def outage(desk, **fields):
    assert desk.send(OPERATOR, "outage", **fields)["rejected"] == []
    return instruct(desk)


def unit(participant, name):
    return [{"participant": participant, "unit": name}]


def events(desk, party, kind):
    return [event for event in desk.events(party) if event["type"] == kind]


def asked(actions):
    return {kind: actions[kind] for kind in ("called", "taken_back", "curtailed", "lost") if actions[kind]}


def told(plan):
    return {name: asked(actions) for name, actions in plan["instructions"].items()}


def difference(desk):
    return audit_store(desk.store).difference
