"""Why a promise is not known to be kept, in the same words for the terminal and the pages."""

from collections.abc import Sequence

from msgspec import UnsetType

from gridclear.engine.model.rules import PROMISE_MARGIN
from gridclear.replay.history.risk import Risk
from gridclear.replay.views.spelling import listed, probability

NONE_EXAMINED = "no contingency was examined, so LOLP and EES are not known"


def unsecured(contingencies: Sequence[str], most: int = 8) -> str:
    """For the operator alone, as a contingency's name can be a unit's."""
    return f"Even with no trade, no plan secures the grid against {listed(contingencies, most)}."


def counted(planned: int | UnsetType, sampled: int | UnsetType) -> str:
    """How far outages that happen together were examined. Empty where they were not."""
    if not planned:
        return ""
    if not sampled:
        return f"outages that coincide are counted, in all {planned:,} states that matter"
    return f"outages that coincide are counted: {planned:,} states exactly, and the rest by {sampled:,} draws"


def doubt(risk: Risk, private: bool = False) -> str:
    """Empty unless the promise is not proven. A private page omits the worst buyer's figures."""
    if risk.proven is not False:
        return ""
    verdict = "not proven, and broken by what was examined" if risk.verdict == "broken" else "not proven"
    estimate, high = risk.promised_lolp
    hides_lolp = private and risk.each_buyer
    lolp = "the worst buyer's LOLP" if risk.each_buyer else "LOLP"
    lolp += "" if hides_lolp else f" {probability(estimate)}"
    ees = "the least EES" + ("" if private else f" {probability(risk.least_ees)}")
    if risk.sampled:
        lolp += " at its bound" if hides_lolp else f" may be {probability(high)}"
        ees += " at its bound" if private else f" may be {probability(risk.ees_low)}"
    elif risk.unexamined:
        unexamined = f"{probability(risk.unexamined)} not examined"
        lolp += f" plus {unexamined}" + ("" if hides_lolp else f" is {probability(high)}")
        ees += f" less {unexamined}" + ("" if private else f" is {probability(risk.ees_low)}")
    if (promise := risk.promise) is None:
        return f"{verdict}: {lolp}, and {ees}. At least one of these misses the promise"
    lolp += (
        f"{' is above the' if hides_lolp else ', against'} {probability(1 - promise.availability)} allowed"
    )
    ees += f"{' is below the' if private else ', against'} {probability(promise.ees)} promised"
    excess = {lolp: high - (1 - promise.availability), ees: promise.ees - risk.ees_low}
    missed = [words for words, by in excess.items() if by > PROMISE_MARGIN / 2]
    needed = (
        f". A proof would take a state_limit of about {risk.states_needed:,}" if risk.states_needed else ""
    )
    return f"{verdict}: {'; '.join(missed or excess)}{needed}"
