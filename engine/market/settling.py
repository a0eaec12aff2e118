"""Any mechanism's money, through the common close-out and into the ledger."""

import math
from collections.abc import Iterator
from typing import get_args

import numpy as np

from gridclear.engine.auctions.mechanism import Dispatch
from gridclear.engine.grid.bids import owners_of
from gridclear.engine.grid.compiled import Floats, Ints
from gridclear.engine.lp.prices import at_limit
from gridclear.engine.model.bids import Book
from gridclear.engine.model.results import Accounts, LedgerItem, Settlement
from gridclear.engine.model.revisions import Change
from gridclear.engine.model.rules import Rules
from gridclear.engine.settlement.close_out import make_good
from gridclear.engine.settlement.ledger import Ledger


def settle(rules: Rules, book: Book, dispatch: Dispatch) -> tuple[dict[str, Settlement], Accounts]:
    names, bidder, provider = owners_of(book)
    lines = [line for part in dispatch.money for line in part.items()]
    if not any("fee" in part for part in dispatch.money):
        lines.append(("fee", -rules.fee * rules.period_hours * dispatch.award_mw))
    of_network = {"usage", "energy"} if dispatch.rent_to_network else {"usage"}
    if dispatch.held:
        of_network |= {"hold_income", "remedial_income"}
    ledger = Ledger(names, [item for item in get_args(LedgerItem) if item != "hold_income" or dispatch.held])
    for item, amounts in lines:
        ledger.pay(item, bidder, amounts, from_network=item in of_network)
    for_reserves = list(_reserve_money(rules, dispatch))
    for item, reserve, amounts in for_reserves:
        ledger.pay(item, provider[reserve], amounts, from_network=item in of_network)
    if dispatch.claims and rules.close_out and rules.has(Change.NO_DEFICIT):
        paid = lines + [(item, amounts) for item, _, amounts in for_reserves]
        rent = -math.fsum(math.fsum(amounts) for item, amounts in paid if item in of_network)
        spare = -math.fsum(math.fsum(amounts) for item, amounts in paid if item not in (*of_network, "fee"))
        # A link can lose money by its own terms. Its owner is covered only against the cap and the floor,
        # and against the cost of security, which is none of its own.
        is_covered = dispatch.held or (dispatch.rent_to_network and at_limit(rules, dispatch.prices))
        owed = max(-rent, 0.0) if is_covered else 0.0
        money = np.sum([amounts for _, amounts in lines], axis=0)
        ledger.pay("close_out", bidder, make_good(money, dispatch.claims, dispatch.award_mw, spare - owed))
        ledger.pay_network(owed)
    return ledger.close()


def _reserve_money(rules: Rules, dispatch: Dispatch) -> Iterator[tuple[LedgerItem, Ints, Floats]]:
    """Each line, with the places of the contingency bids that it pays."""
    if assessment := dispatch.assessment:
        exposure, used_mw = assessment.exposure, assessment.reserve_use.paid_mw
        yield "remedial_income", exposure.reserve, rules.period_hours * exposure.reserve_price * used_mw
    if held := dispatch.held:
        yield "hold_income", np.arange(len(held.mw)), rules.period_hours * held.price * held.mw
