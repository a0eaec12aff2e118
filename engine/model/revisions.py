"""The revisions of the rules: every change to what a market accepts or publishes, by name.

A set-up record names its revision, and a period replays under the one that its gate closed under. So an
old rule is never deleted. It stays behind one switch, `if rules.has(Change.NAME)`, in one place.

A new key of a result or an event needs no switch. Give its field the default UNSET, name it in a change,
and `as_of` leaves it out wherever an earlier revision is in force.
"""

from enum import Enum
from functools import cache
from typing import TypeVar, cast

from msgspec import UNSET, Struct, structs

LATEST_REVISION = 2

Published = TypeVar("Published")


class Change(Enum):
    SIGNED_HEADS = 2, "A market with a key signs each `head`.", "signed_by", "signature"
    ONE_UNIT_TO_A_NAME = 2, "A sell bid `1` with no unit, and its owner's unit `1`, are one unit."
    PRICE_WITHOUT_RANGE = 2, "`traced` gives `price` wherever all buses agree, as the others do."
    PUBLIC_PRICE_RANGE = 2, "The `cleared` event of `traced` has the price's range, as the others have."
    LIMITS_OF_THE_PERIOD = 2, "A line is `binding` or `overloaded` against `commitment.capacities`."
    LIMITS_BOTH_WAYS = 2, "A line that stands idle against a reverse limit of zero is `binding`."
    LIMIT_BEFORE_TRIM = 2, "`traced` limits the bids that cost more to back than they add.", "limited"
    ZERO_MW = 2, "A bid of 0 MW is taken, and awarded 0."
    NO_PAY_FOR_OWN_OUTAGE = 2, "Covering the loss of one's own unit earns nothing, and is charged to no one."
    OWN_MW_ONLY = 2, "`shed` and `reserve_down` count up to the bidder's own awards and the base injection."
    REFERENCE_ANGLE = 2, "`commitment` fixes one angle in each island."
    ENDS_THAT_BIDS_SET = 2, "A price range does not run to the cap in `regional`, `assignment` or `bundled`."
    COMMITMENT_RANGES = 2, "Nor does it in `commitment`, also where a neighbour is short."
    REDUCED_SEARCH = 2, "`commitment` searches on the lines that may bind, with identical units as one."
    SHORTAGE_AT_THE_CAP = 2, "`regional` prices a short region's neighbours from the cap, and not above it."
    POOL_SHORTAGE_RANGES = 2, "In a shortage, fixed demand that is served sets no price in the `pool`."
    NO_DEFICIT = 2, "Close-out raises every unforced bid to its own price, and leaves no account short."
    EXACT_KNEES = 2, "`bundled` does not round the award at which a reserve stops growing."
    SHORTAGE_MAKES_NO_RENT = 2, "What lifts a short bus to the cap in `bundled` lifts its whole island."
    HORIZON_HANDOVER = 2, "`commitment` starts each unit as the horizon before left it."
    FORCED_UNITS_TAKE_THE_PRICE = 2, "`commitment` makes no unit whole where its own terms keep it on."
    PRICE_PAID = 2, "Each class gives what its buyers paid.", "paid"
    PROVEN = 2, "A promise is held against all that was not examined.", "proven", "lolp_high", "examined"
    PUBLIC_PROMISE = 2, "The `cleared` event says what each class promised.", "promise"
    BUYER_LOLP = 2, "Each buyer has an LOLP of its own.", "buyer_lolp", "buyer_lolp_high", "ees_low"
    BARRED = 2, "A buyer's bids can be left out to keep its own promise.", "barred"
    SEVERAL_OUTAGES = 2, "Outages can coincide.", "states_planned", "states_sampled", "states_needed"
    CYCLES_BROKEN = 2, "A remedial plan whose pivots go round in a circle has its ties broken."
    WARM_STARTS_CHECKED = 2, "A checkpoint does not keep the reserve that only the one before it needed."
    SHORT_ISLANDS_FIRST = 2, "Where a cut-off island explains the curtailment, only its import is limited."
    TRIM_WAITS = 2, "A round that cut-back must run again, and that clearly pays, has no checkpoints."
    SCREENED_PLANS = (
        2,
        "A large grid's plans skip the lines and actions that cannot matter, and round otherwise.",
    )
    STANDING_BIDS = 2, "A bid or a cancel may name the period `*`."
    CANCEL_ALL = 2, "A participant may send `cancel_all`."
    INVOICES = (
        2,
        "A bill holds its statements.",
        "statements",
        "statements_net",
        "total",
        "left_out",
        "invoices",
    )

    def __init__(self, revision: int, rule: str, *new_keys: str) -> None:
        self.revision = revision
        self.rule = rule
        self.new_keys = new_keys  # of any result or event, so a new key takes a name that none has


def as_of(revision: int, value: Published) -> Published:
    """A result or an event, less the keys that later revisions added."""
    later = _keys_after(revision)
    return cast(Published, _without(later, value)) if later else value


@cache
def _keys_after(revision: int) -> set[str]:
    return {key for change in Change for key in change.new_keys if change.revision > revision}


def _without(keys: set[str], value: object) -> object:
    if isinstance(value, Struct):
        fields = {
            name: UNSET if name in keys else _without(keys, item)
            for name, item in structs.asdict(value).items()
        }
        return structs.replace(value, **fields)
    # Only records can hold a new key, so a table of a million awards is not walked.
    if isinstance(value, dict) and isinstance(next(iter(value.values()), None), Struct | list):
        return {name: _without(keys, item) for name, item in value.items()}
    if isinstance(value, list) and value and isinstance(value[0], Struct):
        return [_without(keys, item) for item in value]
    return value
