"""Small commitment markets, cleared through the same core as a folder."""

from datetime import UTC, datetime, timedelta

from gridclear.engine.journal.offline import clear_bids
from gridclear.engine.model.bids import Bid
from gridclear.engine.model.errors import ClearingError
from gridclear.engine.model.grid import Bus, Grid, Line
from gridclear.engine.model.mechanism_rules import CommitmentRules
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.setup import Setup
from gridclear.engine.model.validation import Validator

START = datetime(2026, 1, 5, tzinfo=UTC)
ONE_BUS = Grid()


def at(period, minutes=60):
    return START + timedelta(minutes=minutes * period)


def zones(limit_mw):
    return Grid((Bus("a"), Bus("b")), (Line("ab", "a", "b", limit_mw=limit_mw),))


def rules_of(settings=None, **rules):
    return Rules("test", "commitment", commitment=CommitmentRules(**settings or {}), **rules)


def sell(period, who, price, mw, bid="1", **fields):
    return Bid(at(period), who, bid, "sell", price, mw, **fields)


def buy(period, who, price, mw, **fields):
    return Bid(at(period), who, "1", "buy", price, mw, **fields)


def unit(who, periods, price, least_mw, most_mw, **fields):
    return [
        sell(period, who, price, most_mw, unit="u", min_quantity_mw=least_mw, **fields) for period in periods
    ]


def town(*demands_mw, **fields):
    return [buy(period, "town", None, mw, **fields) for period, mw in enumerate(demands_mw) if mw]


def cleared(bids, settings=None, grid=ONE_BUS, **rules):
    setup = Setup(rules_of(settings, **rules), grid)
    validator = Validator(setup.rules, grid)
    for bid in bids:
        validator.check_bid(bid)
    [clearing] = clear_bids(setup, bids, [])
    if clearing.error:
        raise ClearingError(clearing.error)
    return clearing.results


def output(results, who):
    return [round(sum(result.awards.get(who, {}).values()), 6) for result in results]
