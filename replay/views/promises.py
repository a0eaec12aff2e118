"""Why a promise is not known to be kept, in the same words for the terminal and the pages."""

from collections.abc import Sequence

from gridclear.engine.model.rules import PROMISE_MARGIN
from gridclear.replay.history.risk import Risk
from gridclear.replay.views.spelling import listed, probability

NONE_EXAMINED = "no contingency was examined, so LOLP and EES are not known"


def unsecured(contingencies: Sequence[str], most: int = 8) -> str:
    """For the operator alone, as a contingency's name can be a unit's."""
    return f"Even with no trade, no plan secures the grid against {listed(contingencies, most)}."


def doubt(risk: Risk, private: bool = False) -> str:
    """Empty unless the promise is not proven. A private page omits the least EES: it may be a rival's."""
    if risk.proven is not False:
        return ""
    verdict = "not proven, and broken by what was examined" if risk.verdict == "broken" else "not proven"
    lolp = f"LOLP {probability(risk.lolp)}"
    ees = "the least EES" + ("" if private else f" {probability(risk.least_ees)}")
    ees_low = risk.ees_low(risk.least_ees)
    if risk.unexamined:
        unexamined = f"{probability(risk.unexamined)} not examined"
        lolp += f" plus {unexamined} is {probability(risk.lolp_high)}"
        ees += f" less {unexamined}" + ("" if private else f" is {probability(ees_low)}")
    if (promise := risk.promise) is None:
        return f"{verdict}: {lolp}, and {ees}. At least one of these misses the promise"
    lolp += f", against {probability(1 - promise.availability)} allowed"
    ees += f"{' is below the' if private else ', against'} {probability(promise.ees)} promised"
    excess = {lolp: risk.lolp_high - (1 - promise.availability), ees: promise.ees - ees_low}
    missed = [words for words, by in excess.items() if by > PROMISE_MARGIN / 2]
    return f"{verdict}: {'; '.join(missed or excess)}"
