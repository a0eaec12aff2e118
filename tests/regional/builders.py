from datetime import UTC, datetime, timedelta

from msgspec.structs import replace

from gridclear.engine.market.cycle import run_cycles
from gridclear.engine.model.bids import Bid, Book
from gridclear.engine.model.grid import Bus, Grid
from gridclear.engine.model.validation import Validator

PERIOD = datetime(2026, 3, 2, tzinfo=UTC)


def sell(participant, price, mw, bus=None, id="1", **fields):
    return Bid(PERIOD, participant, id, "sell", price, mw, bus, **fields)


def buy(participant, price, mw, bus=None, id="1", **fields):
    return Bid(PERIOD, participant, id, "buy", price, mw, bus, **fields)


def grid_of(names, *lines, **fields):
    return Grid(tuple(map(Bus, names)), lines, **fields)


def clear_periods(rules, grid, *periods):
    before, results, validator = None, [], Validator(rules, grid)
    for count, bids in enumerate(periods):
        start = PERIOD + timedelta(minutes=count * rules.period_minutes)
        for bid in bids:
            validator.check_bid(bid)
        [cycle] = run_cycles(
            rules, grid, [Book(start, tuple(replace(b, period=start) for b in bids))], before
        )
        before = cycle.left
        results.append(cycle.result)
    return results


def clear(rules, grid, bids):
    return clear_periods(rules, grid, bids)[0]


def award(result, bid):
    return result.awards[bid.participant][bid.id]
