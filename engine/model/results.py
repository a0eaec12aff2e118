"""What a cycle publishes. Encoded as JSON, a `Result` is one line of `gridclear clear --json`.

Money is for the period. Statements and accounts are in whole cents, positive when paid to them.
A field is UNSET, and left out of the JSON, in a period that cleared under a revision that lacked it.
"""

from datetime import datetime
from typing import Any, Literal, NamedTuple

from msgspec import UNSET, UnsetType

from gridclear.engine.model.frozen import Frozen

LedgerItem = Literal[
    "energy", "usage", "fee", "remedial_share", "remedial_income", "close_out", "hold_income"
]
Awards = dict[str, dict[str, float]]  # participant -> bid -> MW
Prices = dict[str, float | None]  # bus -> price; None in an island with no bid


class Settlement(Frozen, frozen=True):
    energy: float
    usage: float
    fee: float
    remedial_share: float
    remedial_income: float
    close_out: float
    net: float
    hold_income: float | UnsetType = UNSET  # only in `joint`, as are `hold_prices` and `secure_welfare`


class Accounts(Frozen, frozen=True):
    """With every participant's net, these sum to zero."""

    network: float
    operator: float


class ClassResult(Frozen, frozen=True):
    awards: Awards
    prices: Prices
    welfare: float
    volume_mw: float
    steps: int
    lolp: float
    availability: float
    ees: dict[str, float]  # by buyer
    curtailing: dict[str, float]  # the contingencies behind the LOLP, with their probabilities
    rounds: int
    cut_back_welfare: float  # what cut-back gave up
    trimmed_steps: int
    overloaded: list[str]  # lines over their limit before this class traded
    binding: list[str]
    paid: float | UnsetType | None = (
        UNSET  # by its buyers, on average, per MWh of energy; None: nothing traded
    )
    lolp_high: float | UnsetType = UNSET  # with all that was not examined counted against it
    proven: bool | UnsetType = UNSET  # whether the promise holds even so
    limited: dict[str, list[str]] | UnsetType = (
        UNSET  # by participant: bids that cost more to back than they add
    )
    buyer_lolp: dict[str, float] | UnsetType = UNSET  # by buyer: the chance that it is curtailed itself
    buyer_lolp_high: dict[str, float] | UnsetType = UNSET  # these two are bounds, as `lolp_high` is
    ees_low: dict[str, float] | UnsetType = UNSET
    states_needed: int | UnsetType = UNSET  # the `state_limit` for a proof, where a sample gave none
    barred: dict[str, list[str]] | UnsetType = UNSET  # by buyer: bids left out to keep its own promise


class BuyerFigures(NamedTuple):
    ees_low: float | UnsetType
    buyer_lolp: float | UnsetType
    buyer_lolp_high: float | UnsetType


def buyer_figures(part: ClassResult, buyer: str | None = None) -> BuyerFigures:
    """One buyer's, or else the worst of each, which names nobody."""
    if part.ees_low is UNSET or part.buyer_lolp is UNSET or part.buyer_lolp_high is UNSET:
        return BuyerFigures(UNSET, UNSET, UNSET)
    if buyer is not None:
        return BuyerFigures(part.ees_low[buyer], part.buyer_lolp[buyer], part.buyer_lolp_high[buyer])
    lolps = (max(table.values(), default=0.0) for table in (part.buyer_lolp, part.buyer_lolp_high))
    return BuyerFigures(min(part.ees_low.values(), default=1.0), *lolps)


class RemedialResult(Frozen, frozen=True):
    expected_cost: float
    awards: Awards
    unsecurable: list[str]
    unexamined_probability: float  # of several outages at once, which no contingency covers
    examined: int | UnsetType = UNSET  # contingencies
    hold_prices: dict[str, dict[str, float]] | UnsetType = UNSET  # participant -> bid -> per MW and hour
    states_planned: int | UnsetType = UNSET  # these two only with independent outages: those counted exactly,
    states_sampled: int | UnsetType = UNSET  # and the draws from all the others


class Timings(Frozen, frozen=True):
    auction_s: float
    remedial_s: float
    cycle_s: float


class Result(Frozen, frozen=True, omit_defaults=True):
    period: datetime
    welfare: float
    cost: float
    steps: int
    unique: bool
    awards: Awards
    prices: Prices
    flows: dict[str, float]
    settlements: dict[str, Settlement]
    accounts: Accounts
    classes: dict[str, ClassResult]
    remedial: RemedialResult
    price: float | None = None  # these three only where one price clears every bus
    price_low: float | None = None
    price_high: float | None = None
    horizon_cost: float | None = None  # of all the periods that one gate closed
    unserved: float | None = None  # MW of fixed demand, if any
    secure_welfare: float | None = None  # with fixed demand's worth, less fees, holds and the expected plans
    gap: float | None = None  # how much more of it the search has not ruled out
    details: dict[str, Any] | None = None  # the mechanism's own figures; never public
    timings: Timings | None = None  # never journalled or published
