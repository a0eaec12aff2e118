"""A window's sums for each promise, from which its compensation and penalties follow."""

from collections.abc import Iterable
from operator import add

from msgspec.structs import astuple

from gridclear.engine.market.delivery.contracts import Contract
from gridclear.engine.market.delivery.stored import PromiseTally
from gridclear.engine.model.delivery import Role
from gridclear.engine.model.rules import Rules

SHORT_MW = 0.001  # less is no interruption, as it is no loss of load in the LOLP

# The fields of a `PromiseTally`: those that say which promise it is, and its sums.
Promise = tuple[str, Role, str, float, float]
Tallies = dict[Promise, tuple[int, ...]]
_PROMISE_FIELDS = 5


def tallies_of(rules: Rules, contracts: Iterable[Contract], sign: int = 1) -> Tallies:
    tallies: Tallies = {}
    _add(tallies, (_tally(rules, contract, sign) for contract in contracts if contract.mw))
    return dict(sorted(tallies.items()))  # which spares the journal's thread most of its own sort


def summed(stored: Iterable[PromiseTally], *changes: Tallies) -> list[PromiseTally]:
    tallies: Tallies = {row[:_PROMISE_FIELDS]: row[_PROMISE_FIELDS:] for row in map(astuple, stored)}
    for change in changes:
        _add(tallies, change.items())
    return [PromiseTally(*promise, *sums) for promise, sums in sorted(tallies.items()) if any(sums)]


def _add(tallies: Tallies, more: Iterable[tuple[Promise, tuple[int, ...]]]) -> None:
    for promise, sums in more:
        earlier = tallies.get(promise)
        tallies[promise] = tuple(map(add, earlier, sums)) if earlier else sums


def _tally(rules: Rules, contract: Contract, sign: int) -> tuple[Promise, tuple[int, ...]]:
    """The rates are part of the key, so that a period keeps those that it cleared under."""
    rates, class_name = rules.billing, ""
    if contract.role == "buyer":
        promise = rules.class_named(contract.name)
        class_name = promise.name
        availability = promise.availability
        ees = promise.ees
        prices = rates.availability_compensation, rates.ees_compensation
    elif contract.role == "seller":
        availability = contract.availability
        ees = 0.0
        prices = (rates.seller_penalty, 0.0)
    else:
        availability, ees, prices = 0.0, 1.0, (0.0, rates.reserve_penalty)
    minutes, short_mw = sign * rules.period_minutes, contract.short_mw
    contracted = round(contract.mw * 1e6) * minutes
    interrupted = contracted * (short_mw > SHORT_MW)
    undelivered = round(short_mw * 1e6) * minutes
    may_interrupt = round(contracted * (1 - availability))
    may_not_deliver = round(contracted * (1 - ees))
    sums = contracted, interrupted, undelivered, may_interrupt, may_not_deliver
    return (contract.participant, contract.role, class_name, *prices), sums
