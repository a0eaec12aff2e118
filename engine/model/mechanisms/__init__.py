"""What each mechanism takes. These modules load no numeric library, so a gateway can check bids."""

from gridclear.engine.model.mechanisms import assignment, bundled, commitment, joint, pool, regional, traced
from gridclear.engine.model.mechanisms.design import Design
from gridclear.engine.model.rules import Rules

_DESIGNS = {
    "traced": traced.DESIGN,
    "joint": joint.DESIGN,
    "pool": pool.DESIGN,
    "regional": regional.DESIGN,
    "assignment": assignment.DESIGN,
    "bundled": bundled.DESIGN,
    "commitment": commitment.DESIGN,
}


def design_of(rules: Rules) -> Design:
    return _DESIGNS[rules.mechanism]
