"""A window's bills: its statements, each promise against its record, and the money through the ledger."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime
from typing import NamedTuple

import numpy as np

from gridclear.engine.market.delivery.contracts import whole_cents
from gridclear.engine.market.delivery.stored import PromiseTally, Window
from gridclear.engine.model.messages import Addressed, Bill, Billed, InvoiceLine, Performance
from gridclear.engine.model.names import slug
from gridclear.engine.model.times import iso
from gridclear.engine.model.topics import OPERATOR
from gridclear.engine.settlement.ledger import Item, Ledger

_PER_MWH = 60 * 10**6
_ITEMS: tuple[Item, ...] = ("compensation", "penalty")


def announce_bills(
    window: Window, tallies: list[PromiseTally], lines: Mapping[datetime, dict[str, InvoiceLine] | None]
) -> list[Addressed]:
    """`lines` are by period, and None for one whose statements were not kept."""
    statements: dict[str, list[InvoiceLine]] = defaultdict(list)
    for of_period in filter(None, lines.values()):
        for name, line in of_period.items():
            statements[name].append(line)
    records: dict[str, list[Performance]] = defaultdict(list)
    for tally in tallies:
        records[tally.participant].append(_performance(tally))
    records |= {name: [] for name in sorted(statements.keys() - records.keys())}
    place = {name: index for index, name in enumerate(records)}
    owner = np.array([place[tally.participant] for tally in tallies], np.int64)
    buys = np.array([tally.role == "buyer" for tally in tallies], bool)
    amounts = np.array([_amount(tally) for tally in tallies], float)
    ledger = Ledger(list(records), _ITEMS)
    ledger.pay("compensation", owner, amounts * buys)
    ledger.pay("penalty", owner, amounts * ~buys)
    rows, accounts = ledger.balance(ledger.in_cents())

    start = iso(window.start)
    end = iso(window.end)
    money = {name: dict(zip((*_ITEMS, "net"), row, strict=True)) for name, row in rows.items()}
    sums = {name: _sums(statements[name], money[name]["net"]) for name in rows}
    left_out = [iso(period) for period, of_period in lines.items() if of_period is None]
    bills = [
        Bill(
            end,
            name,
            records[name],
            compensation,
            penalty,
            net,
            statements[name],
            *sums[name],
            left_out,
            period=start,
        )
        for name, (compensation, penalty, net) in rows.items()
    ]
    invoices = {name: each._asdict() for name, each in sums.items()}
    whole = Billed(end, dict(records), money, accounts.operator, invoices, left_out, period=start)
    return [*((slug(bill.participant), bill) for bill in bills), (OPERATOR, whole)]


class _Sums(NamedTuple):
    statements_net: float
    total: float


def _sums(statements: list[InvoiceLine], promises_net: float) -> _Sums:
    cents = sum(whole_cents(line.net) for line in statements)
    return _Sums(cents / 100, (cents + whole_cents(promises_net)) / 100)


def _amount(tally: PromiseTally) -> float:
    """Positive when paid to the participant. Doing better than promised earns nothing."""
    owed = tally.availability_rate * max(tally.interrupted - tally.may_interrupt, 0)
    owed += tally.ees_rate * max(tally.undelivered - tally.may_not_deliver, 0)
    return (owed if tally.role == "buyer" else -owed) / _PER_MWH


def _performance(tally: PromiseTally) -> Performance:
    def share_left(lost: int) -> float:
        return round(1 - lost / tally.contracted, 9)

    return Performance(
        role=tally.role,
        class_name=tally.class_name or None,
        contracted_mwh=round(tally.contracted / _PER_MWH, 6),
        undelivered_mwh=round(tally.undelivered / _PER_MWH, 6),
        availability=share_left(tally.interrupted),
        promised_availability=share_left(tally.may_interrupt),
        ees=share_left(tally.undelivered),
        promised_ees=share_left(tally.may_not_deliver),
        amount=round(_amount(tally), 6) + 0.0,
    )
