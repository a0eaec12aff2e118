"""Any mechanism's money, through the common close-out and into the ledger."""

import math

import numpy as np

from gridclear.engine.auctions.mechanism import Dispatch
from gridclear.engine.grid.bids import owners_of
from gridclear.engine.lp.prices import at_limit
from gridclear.engine.model.bids import Book
from gridclear.engine.model.results import Accounts, Settlement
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
    ledger = Ledger(names)
    for item, amounts in lines:
        ledger.pay(item, bidder, amounts, from_network=item in of_network)
    if dispatch.claims and rules.close_out and rules.has(Change.NO_DEFICIT):
        rent = -math.fsum(math.fsum(amounts) for item, amounts in lines if item in of_network)
        spare = -math.fsum(math.fsum(amounts) for item, amounts in lines if item not in (*of_network, "fee"))
        # A link can lose money by its own terms. Its owner is covered only against the cap and the floor.
        owed = max(-rent, 0.0) if dispatch.rent_to_network and at_limit(rules, dispatch.prices) else 0.0
        money = np.sum([amounts for _, amounts in lines], axis=0)
        ledger.pay("close_out", bidder, make_good(money, dispatch.claims, dispatch.award_mw, spare - owed))
        ledger.pay_network(owed)
    if assessment := dispatch.assessment:
        exposure = assessment.exposure
        income = rules.period_hours * exposure.reserve_price * assessment.reserve_use.paid_mw
        ledger.pay("remedial_income", provider[exposure.reserve], income)
    return ledger.close()
