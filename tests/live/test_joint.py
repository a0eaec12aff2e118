"""A joint market through real brokers, on a town whose awards and plans can be worked by hand."""

import asyncio
import shutil
from collections import Counter

import pytest
from msgspec.structs import replace
from pytest import approx

from gridclear import Client, Operator, replay_journal
from gridclear.engine.files.folder import read_bids, read_setup
from gridclear.engine.files.writing import write_table
from gridclear.engine.model.bids import RegisteredUnit
from gridclear.engine.model.units import unit_of
from tests.live.processes import gridclear
from tests.live.test_days import run_live
from tests.market.builders import hour, pack

pytestmark = pytest.mark.slow

SETTINGS = """\
name = "test"
mechanism = "joint"
classes = [
    { name = "basic", availability = 0.8, ees = 0.9, lost_load_price = 200 },
    { name = "firm", availability = 0.995, ees = 0.999, lost_load_price = 10000 },
]
billing = { ees_compensation = 100, reserve_penalty = 500 }
"""
# The town takes 130 MW. Without one line, 60 MW and the cable's 19 reach it. The mill's 30 are cheaper
# to curtail than to cover, so 21 MW are held for the clinic.
TOWN = {
    "buses": "bus\nhills\ntown",
    "lines": """line,from,to,reactance,limit,reverse_limit,loss_linear
north,hills,town,0.1,60,,
south,hills,town,0.1,60,,
cable,hills,town,dc,20,0,0.05""",
    "contingencies": "contingency,lines,probability\nn-1,north,0.01",
    "units": "participant,unit,capacity,bus\nhydro,dam,200,hills\ndiesel,engine,70,town\nstore,cells,40,town",
    "bids": f"""period,participant,bid,side,price,quantity,bus,class,unit
{hour(0)},hydro,water,sell,10,200,,,dam
{hour(0)},mill,rollers,buy,53.17,30,town,basic,
{hour(0)},clinic,wards,buy,512.34,100,town,firm,""",
    "contingency_bids": f"""period,participant,bid,action,price,quantity,unit,hold_price
{hour(0)},diesel,standby,reserve_up,91.37,70,engine,3
{hour(0)},store,charge,reserve_up,77.77,40,cells,8.88""",
}
SECRETS = {
    "hydro": {"dam", "water"},
    "mill": {"rollers", 53.17},
    "clinic": {"wards", 512.34},
    "diesel": {"engine", "standby", 91.37},
    "store": {"cells", "charge", 77.77, 8.88},
}
# The dam starts from 20 MW and gains 30 an hour. The turbine sells the rest, and covers the dam.
RAMPS = {
    "units": "participant,unit,capacity,availability\nhydro,dam,200,0.99\ngas,turbine,100,",
    "bids": f"""period,participant,bid,side,price,quantity,class,ramp_up,initial
{hour(0)},hydro,dam,sell,10,200,,30,20
{hour(1)},hydro,dam,sell,10,200,,30,20
{hour(0)},gas,turbine,sell,40,100,,,
{hour(1)},gas,turbine,sell,40,100,,,
{hour(0)},clinic,wards,buy,500,100,firm,,
{hour(1)},clinic,wards,buy,500,100,firm,,""",
    "contingency_bids": f"""period,participant,bid,action,price,quantity,unit,hold_price
{hour(0)},gas,spare,reserve_up,50,100,turbine,2
{hour(1)},gas,spare,reserve_up,50,100,turbine,2""",
}


def market(tmp_path, tables):
    folder = tmp_path / "market"
    folder.mkdir()
    (folder / "market.toml").write_text(SETTINGS)
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text)
    return folder


def order(operator, message_type, **fields):
    """Send an operator's message. Its content makes its id."""
    receipt = operator.ask("operator/in", pack(message_type, f"{message_type} {fields}"[:200], **fields))
    assert receipt["rejected"] == []


def remedy(operator, **fields):
    order(operator, "outage", **fields)
    return operator.until("remedy")[-1]


def atoms(value):
    """Every key and value, however deep."""
    if isinstance(value, dict):
        return atoms([*value, *value.values()])
    return set().union(*map(atoms, value)) if isinstance(value, list) else {value}


@pytest.mark.parametrize("broker", ["embedded", "mosquitto"])
def test_from_bids_through_outages_to_bills(serve, plain, tmp_path, broker):
    folder = market(tmp_path, TOWN)
    engine = serve(folder, broker)
    readers = {name: plain(engine, f"out/{name}") for name in SECRETS}
    operator, public = plain(engine, "operator/events"), plain(engine, "public/#")
    assert b" 0 rejected" in gridclear("gateway", folder, "--broker", engine.url).stdout
    order(operator, "close", period=hour(0))
    heard = {name: reader.until("statement") for name, reader in readers.items()}
    operator.until("head")

    statements = {name: events[-1] for name, events in heard.items()}
    diesel = statements["diesel"]
    assert (diesel["remedial_awards"], diesel["hold_prices"]) == ({"standby": 21}, {"standby": 3})
    assert (diesel["hold_income"], diesel["net"]) == (63, approx(63 + 0.01 * 21 * 91.37, abs=0.005))
    assert statements["store"]["net"] == 0
    for name in ("hydro", "mill", "clinic"):
        steps, statement = [event for event in heard[name] if event["type"] == "steps"], statements[name]
        [(bid, award_mw)] = statement["awards"].items()
        assert sum(sum(batch["mw"]) for batch in steps) == approx(award_mw, abs=1e-4)
        assert sum(sum(batch["energy"]) for batch in steps) == approx(statement["energy"], abs=0.01)
        assert abs(statement["energy"]) == approx(award_mw * statement["details"]["prices"][bid], abs=0.01)

    listed = remedy(operator, contingency="n-1")
    assert (listed["plan"], listed["dc_flows"]) == ("listed", {"cable": 20})
    assert listed["instructions"]["diesel"]["called"] == {"standby": 21}
    assert listed["instructions"]["mill"]["curtailed"] == {"basic": {"rollers": 30}}
    assert "clinic" not in listed["instructions"]
    assert remedy(operator, lines=["north"], restored=True)["plan"] == "as_cleared"

    cable = remedy(operator, lines=["cable"])
    assert (cable["plan"], cable["instructions"]["diesel"]["called"]) == ("solved", {"standby": 10})

    # Both providers have more to give, but none of it is held.
    island = remedy(operator, lines=["north", "south"])
    assert island["instructions"]["diesel"]["called"] == {"standby": 21}
    assert island["instructions"]["clinic"]["curtailed"] == {"firm": {"wards": 79}}
    assert "store" not in island["instructions"]

    delivered = [{"participant": "diesel", "bid": "standby", "delivered": 20}]
    order(operator, "delivery", period=hour(0), deliveries=delivered)
    order(operator, "bill", period=hour(0))
    for name in ("hydro", "mill", "clinic", "diesel"):
        heard[name] += readers[name].until("bill")
    assert heard["diesel"][-1]["penalty"] == -500
    assert heard["clinic"][-1]["compensation"] == approx(100 * (0.999 - 0.21) * 100)

    heard["public"] = public.until("outage", lines=["cable", "north", "south"])
    for reader, events in heard.items():
        for owner, secrets in SECRETS.items():
            assert reader == owner or not atoms(events) & {owner, *secrets}, (reader, owner)
    assert replay_journal(engine.state).difference is None


async def test_the_client_sends_a_hold_price_and_reads_its_income(serve, tmp_path):
    folder = market(tmp_path, TOWN)
    engine = serve(folder)
    await asyncio.to_thread(gridclear, "gateway", folder, "--broker", engine.url)
    offer = {"period": hour(0), "bid": "charge", "action": "reserve_up", "unit": "cells"}
    offer |= {"price": 91.37, "quantity": 10}
    async with asyncio.timeout(120), Client(engine.url, "store") as store, Operator(engine.url) as operator:
        receipt = await store.contingency_bid([offer | {"hold_price": -1}, offer | {"hold_price": 2}])
        assert [(each.index, each.field) for each in receipt.rejected] == [(0, "hold_price")]
        await operator.close_gate(hour(0))
        statement = await anext(store.statements())
    # It now undercuts the diesel, which still sets the price.
    assert statement.remedial_awards == {"charge": 10}
    assert (statement.hold_prices, statement.hold_income) == ({"charge": 3}, 30)


def test_ramps_carry_into_the_next_period_and_into_its_plans_across_restarts(serve, plain, tmp_path):
    folder = market(tmp_path, RAMPS)
    engine = serve(folder, "mosquitto")
    operator = plain(engine, "operator/events")
    gridclear("gateway", folder, "--broker", engine.url)
    for period, dam_mw in ((hour(0), 50), (hour(1), 80)):
        order(operator, "close", period=period)
        result = operator.until("result", period=period)[-1]["result"]
        assert result["awards"]["hydro"] == {"dam": dam_mw}
        assert result["remedial"]["awards"]["gas"] == {"spare": dam_mw}
        engine.stop()
        engine.start()
    plan = remedy(operator, units=[{"participant": "hydro", "unit": "dam"}])
    assert (plan["plan"], plan["instructions"]["gas"]["called"]) == ("listed", {"spare": 80})
    assert plan["instructions"]["hydro"]["lost"] == {"dam": 80}
    engine.stop()
    assert gridclear("replay", engine.state, "--json").stdout == gridclear("clear", folder, "--json").stdout


def as_joint(traced, folder):
    """Each unit is as large as its fullest hour's offers, and reserve asks 4% of its price to be held."""
    shutil.copytree(traced, folder, copy_function=shutil.copyfile, ignore=shutil.ignore_patterns("*.json"))
    folder.chmod(0o700)
    setup = read_setup(traced)
    bids, contingency_bids = read_bids(traced, setup)
    classes = [
        f'[[classes]]\nname = "{c.name}"\navailability = {c.availability}\nees = {c.ees}\n'
        f"lost_load_price = {price}\n"
        for c, price in zip(setup.rules.class_sequence, (250, 2000, 10_000), strict=True)
    ]
    (folder / "market.toml").write_text('name = "rts"\nmechanism = "joint"\n' + "".join(classes))
    offered_mw, units = Counter(), {}
    for bid in (bid for bid in bids if bid.side == "sell"):
        key = (bid.participant, unit_of(bid))
        offered_mw[key, bid.period] += bid.quantity_mw
        capacity_mw = max(offered_mw[key, bid.period], units[key].capacity_mw if key in units else 0)
        units[key] = RegisteredUnit(*key, round(capacity_mw, 6), bid.bus, bid.availability)
    write_table(folder / "units.csv", list(units.values()))
    held = [replace(bid, hold_price=round(0.04 * bid.price, 2)) for bid in contingency_bids]
    write_table(folder / "contingency_bids.csv", held)
    return folder


async def test_the_rts_day(serve, shared, tmp_path):
    folder = as_joint(shared / "cases" / "rts-day", tmp_path / "rts")
    results = await run_live(serve, folder, "mosquitto")
    assert len(results) == 24
    for result in results:
        assert any(own["hold_income"] > 0 for own in result["settlements"].values())
        for promise in read_setup(folder).rules.classes:
            part = result["classes"][promise.name]
            assert promise.holds(part["lolp"], min(part["ees"].values(), default=1))
