"""Markets with a register."""

from msgspec.structs import replace

from gridclear.engine.model.bids import RegisteredUnit
from tests.market.builders import hour, terms


def plant(owner, name="u", mw=100, bus=None, availability=None):
    return RegisteredUnit(owner, name, float(mw), bus, availability)


def site(owner, name="s", mw=100, bus=None):
    return RegisteredUnit(owner, name, float(mw), bus, side="buy")


def registered(*units, **more):
    plain = terms(**more)
    return replace(plain, setup=replace(plain.setup, units=units))


def offer(desk, sender, name="r", action="reserve_up", quantity=100, **more):
    row = {"period": hour(0), "bid": name, "action": action, "price": 50, "quantity": quantity}
    return desk.send(sender, "contingency_bids", bids=[row | more])


def cleared(desk):
    desk.close()
    (clearing,) = desk.clear()
    assert clearing.error is None, clearing.error
    return clearing.results[0]
