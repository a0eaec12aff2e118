import pytest

from gridclear.engine.model.errors import InputError
from gridclear.gateways.strategies.sellers import read_forecast
from gridclear.replay.studies.recorded import open_archive
from tests.files.conftest import HEADER, T0
from tests.studies.markets import command, study, written

PLANT = '[[generators]]\nparticipant = "{}"\nbid = "2"\nunit = "u"\nprice = 5\nquantity = 50\n'


def recorded(market, mechanism="traced", east_mw=100):
    market.settings(f'mechanism = "{mechanism}"')
    market.write("units.csv", "participant,unit,capacity\neast,u,100\nwest,u,130\n")
    rows = f"{T0},east,u,sell,10,{east_mw}\n{T0},west,u,sell,20,100\n{T0},town,1,buy,100,150\n"
    market.write("bids.csv", f"{HEADER}\n{rows}")
    command("clear", market.folder, "--state", market.folder / "state")
    return market.folder / "state"


def test_rebuilt_books_keep_the_register(market):
    with open_archive(recorded(market)) as archive:
        books = [*archive.books(), *read_forecast(market.folder).books.values()]
    assert [book.units for book in books] == [market.setup().units] * 2


@pytest.mark.parametrize(("mechanism", "east_mw"), [("traced", 100), ("assignment", 900)])
def test_a_planned_generator_joins_the_register(market, mechanism, east_mw):
    plan = written(market.folder / "plan.toml", PLANT.format("new"))
    (row,) = study("what-if", recorded(market, mechanism, east_mw), plan)
    assert (row["recorded"]["welfare"], row["planned"]["welfare"]) == (13000, 13750)


def test_a_plan_cannot_sell_a_registered_unit_twice(market):
    with pytest.raises(InputError, match="above its registered capacity of 100"):
        study("what-if", recorded(market), written(market.folder / "plan.toml", PLANT.format("east")))


def test_an_offer_above_its_capacity_hides_no_pivotal_seller(market):
    (row,) = study("market-power", recorded(market, "assignment", 900))
    assert row["pivotal"] == ["east", "west"]
