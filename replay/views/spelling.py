"""Figures and lists as people read them."""

from collections.abc import Sequence


def money(value: float | None) -> str:
    return "none" if value is None else f"{value:z,.2f}"


def mw(value: float | None) -> str:
    return "none" if value is None else f"{value:z,.3f}".rstrip("0").rstrip(".")


def probability(value: float) -> str:
    return f"{value:z.9f}".rstrip("0").rstrip(".")


def minute(period: str) -> str:
    """A period's start, without the seconds that are nearly always zero."""
    return period.replace("T", " ").removesuffix(":00Z").removesuffix("Z")


def listed(items: Sequence[str], most: int = 4) -> str:
    shown = list(items) if len(items) <= most else [*items[: most - 1], f"{len(items) - most + 1:,} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))
