"""Why a promise is not known to be kept, in the same words for the terminal and the pages."""

from gridclear.engine.model.rules import PROMISE_MARGIN
from gridclear.replay.history.risk import Risk
from gridclear.replay.views.spelling import probability

NONE_EXAMINED = "no contingency was examined, so LOLP and EES are not known"


def doubt(risk: Risk) -> str:
    """Empty unless the promise is not proven. It gives public figures only."""
    if risk.proven is not False:
        return ""
    verdict = "not proven, and broken by what was examined" if risk.verdict == "broken" else "not proven"
    lolp = f"LOLP {probability(risk.lolp)}"
    ees = f"the least EES {probability(risk.least_ees)}"
    ees_low = risk.ees_low(risk.least_ees)
    if risk.unexamined:
        unexamined = f"{probability(risk.unexamined)} not examined"
        lolp += f" plus {unexamined} is {probability(risk.lolp_high)}"
        ees += f" less {unexamined} is {probability(ees_low)}"
    if (promise := risk.promise) is None:
        return f"{verdict}: {lolp}, and {ees}. At least one of these misses the promise"
    lolp += f", against {probability(1 - promise.availability)} allowed"
    ees += f", against {probability(promise.ees)} promised"
    excess = {lolp: risk.lolp_high - (1 - promise.availability), ees: promise.ees - ees_low}
    missed = [words for words, by in excess.items() if by > PROMISE_MARGIN / 2]
    return f"{verdict}: {'; '.join(missed or excess)}"
