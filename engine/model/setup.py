"""What an operator sets up before any bid arrives, and how that is read back from a journal."""

from datetime import datetime
from typing import Annotated, Literal

from msgspec import Meta, Struct, json
from msgspec.structs import replace

from gridclear.engine.model.bids import RegisteredUnit
from gridclear.engine.model.credit import CreditLimit
from gridclear.engine.model.errors import NewerReleaseError
from gridclear.engine.model.frozen import Frozen
from gridclear.engine.model.grid import Contingency, Grid
from gridclear.engine.model.revisions import LATEST_REVISION
from gridclear.engine.model.rules import Rules


class Setup(Frozen, frozen=True):
    rules: Rules
    grid: Grid = Grid()
    contingencies: tuple[Contingency, ...] = ()
    participants: tuple[str, ...] = ()
    units: tuple[RegisteredUnit, ...] = ()  # none: there is no register
    credit_limits: tuple[CreditLimit, ...] = ()  # of those who have one


class Terms(Frozen, frozen=True):
    """The set-up in force, and what closes gates."""

    setup: Setup
    gates: Literal["clock", "manual"] = "manual"


class _StoredRules(Struct):
    revision: Annotated[int, Meta(ge=1)] = 1


class _StoredSetup(Struct):
    rules: _StoredRules


class _StoredTerms(Struct):
    setup: _StoredSetup


def decode_terms(stored: bytes) -> Terms:
    """A set-up record's body. The revision is read first, as a newer one may have fields that we lack."""
    revision = json.decode(stored, type=_StoredTerms).setup.rules.revision
    if revision > LATEST_REVISION:
        raise NewerReleaseError("revision", revision, LATEST_REVISION)
    terms = json.decode(stored, type=Terms)
    rules = replace(terms.setup.rules, revision=revision)
    return replace(terms, setup=replace(terms.setup, rules=rules))


def decode_setup(stored: bytes) -> Setup:
    return decode_terms(b'{"setup":%b}' % stored).setup


def grid_in(rules: Rules, grid: Grid, period: datetime) -> Grid:
    """The grid with the limits that hold in this period, which `commitment.capacities` can set."""
    stated = {each.line: each for each in rules.commitment.capacities if each.period == period}
    lines = tuple(
        replace(line, limit_mw=own.forward_mw, reverse_limit_mw=own.reverse_mw)
        if (own := stated.get(line.name))
        else line
        for line in (grid.lines if stated else ())
    )
    return replace(grid, lines=lines) if stated else grid


def revision_of(stored_setup: bytes) -> int:
    return json.decode(stored_setup, type=_StoredSetup).rules.revision
