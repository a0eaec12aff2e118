"""What a cycle leaves to outages and billing. It is made ready off the journal's thread."""

from collections import Counter, defaultdict
from datetime import datetime
from typing import TYPE_CHECKING, NamedTuple

from msgspec import json
from msgspec.structs import asdict

from gridclear.engine.market.delivery.contracts import Contract, contracts_of, whole_cents
from gridclear.engine.market.delivery.tallies import Tallies, tallies_of
from gridclear.engine.model.bids import Book
from gridclear.engine.model.delivery import Role
from gridclear.engine.model.messages import InvoiceLine
from gridclear.engine.model.names import slug
from gridclear.engine.model.results import Result
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.times import iso

if TYPE_CHECKING:
    from gridclear.engine.reliability.assessment import Assessment


class Obligations(NamedTuple):
    """Of one period. The bytes are values of the delivery tables."""

    period: datetime
    contracts: bytes
    tallies: Tallies
    book: bytes | None  # only where remedial plans can be made from it
    assessment: "Assessment | None"
    invoice_lines: bytes
    net_cents: Counter[str]  # by slug


def obligations_of(rules: Rules, book: Book, result: Result, assessment: "Assessment | None") -> Obligations:
    encoded = (
        json.encode(assessment.book or book) if assessment and (book.bids or book.contingency_bids) else None
    )
    contracts = contracts_of(book, result)
    lines = _invoice_lines(rules, result, contracts)
    net_cents: Counter[str] = Counter()
    for name, line in lines.items():
        net_cents[slug(name)] += whole_cents(line.net)
    tallies = tallies_of(rules, contracts)
    return Obligations(
        book.period, json.encode(contracts), tallies, encoded, assessment, json.encode(lines), net_cents
    )


def _invoice_lines(rules: Rules, result: Result, contracts: list[Contract]) -> dict[str, InvoiceLine]:
    period, hours = iso(result.period), rules.period_hours
    mwh: dict[tuple[str, Role], float] = defaultdict(float)
    for contract in contracts:
        mwh[contract.participant, contract.role] += contract.mw * hours
    return {
        name: InvoiceLine(
            period,
            bought_mwh=round(mwh[name, "buyer"], 6),
            sold_mwh=round(mwh[name, "seller"], 6),
            **{item: amount or 0.0 for item, amount in asdict(statement).items()},  # one may be unset
        )
        for name, statement in result.settlements.items()
    }
