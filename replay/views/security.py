"""What the joint market's search found and what gave way, for the terminal and the pages."""

from typing import NamedTuple

from gridclear.engine.model.results import Result
from gridclear.replay.views.spelling import gap_money, mw


class SecurityFigures(NamedTuple):
    secure_welfare: float
    security_cost: float
    gap: float
    released: list[str]  # a clause for each limit that gave way


def security_figures(result: Result) -> SecurityFigures | None:
    """None in any other mechanism."""
    if result.secure_welfare is None:
        return None
    details = result.details or {}
    return SecurityFigures(
        result.secure_welfare, details["security_cost"], result.gap or 0.0, releases(result)
    )


def releases(result: Result, owner: str | None = None) -> list[str]:
    """With an owner, only its minimums and ramps, whose names end in its own."""
    return [
        f"{limit} gave way by {mw(released_mw)} MW, as the search found no awards that meet it"
        for limit, released_mw in (result.details or {}).get("released", {}).items()
        if owner is None or limit.endswith(f" of {owner!r}")
    ]


def gap_sentence(gap: float) -> str:
    return f"The search has not ruled out awards with up to {gap_money(gap)} more secure welfare."
