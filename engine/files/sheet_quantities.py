"""What a sheet's quantities mean: a sign may give the side, and a band may include those before it."""

import math
import re
from collections import defaultdict

from gridclear.engine.files.headings import without_sign_rule
from gridclear.engine.files.problems import Problems, in_settings, refusal
from gridclear.engine.files.sheet_spread import ROW
from gridclear.engine.files.spelling import Reading
from gridclear.engine.files.table import Table
from gridclear.engine.model.errors import FieldError

_OTHER_SIDE = {"buy": "sell", "sell": "buy"}
_CUMULATIVE = re.compile(r"(?<!not )(?<!non-)\b(?:cumulative\w*|cumul|running totals?)\b", re.IGNORECASE)
_FIX = in_settings('bands = "separate"', '"cumulative"')
_LADDER = ("participant", "period", "side", "action", "unit", "bus", "class", ROW)
# Separate bands rise by chance too: two do every other time, and three once in six.
_TOO_UNLIKELY_ONE_IN = 6


def give_sides(table: Table, reading: Reading, problems: Problems) -> None:
    """Leave each row with a side, and take off a minus sign that only repeats it."""
    in_text = {text: without_sign_rule(text, is_prose=True)[1] for text in table.remarks}
    stated = {*in_text.values(), *(heading.positive_side for heading in table.headings.values())} - {None}
    table.used_remarks.update(text for text, side in in_text.items() if side and len(stated) == 1)
    positive = stated.pop() if len(stated) == 1 else reading.spelling.positive_quantity
    if "side" not in table.columns:
        _sides_from_signs(table, positive := _side_of_all(table) or positive)
    quantities = table.columns["quantity"]
    signs = {
        (side, mw > 0)
        for side, mw in zip(table.columns["side"], quantities, strict=True)
        if isinstance(mw, float) and mw
    }
    for side, other in _OTHER_SIDE.items():
        is_told = positive == other or (positive is None and not table.is_plain and (other, True) in signs)
        if is_told and (side, False) in signs and signs.isdisjoint([(side, True), (other, False)]):
            table.columns["quantity"] = [abs(mw) if isinstance(mw, float) else mw for mw in quantities]
            if positive is None:
                problems.warn(
                    table.path, f"took the minus sign off the quantity of each {side}, as all have one"
                )


def _side_of_all(table: Table) -> str | None:
    """Where the participants are headed `Seller` or `Buyer`, and no sign says otherwise."""
    side = {"seller": "sell", "buyer": "buy"}.get(table.headings["participant"].word)
    return None if any(_negatives(table)) else side


def _negatives(table: Table) -> list[bool]:
    return [isinstance(mw, float) and mw < 0 for mw in table.columns["quantity"]]


def _sides_from_signs(table: Table, positive: str | None) -> None:
    if positive is None:
        fix = in_settings('positive_quantity = "buy"', '"sell"')
        cause = (
            f"column 'side' is missing: add one that says buy or sell or, if all rows are of one side, {fix}"
        )
        if any(_negatives(table)):
            cause = f"has signed quantities, and does not say which sign buys: {fix}"
        raise table.header_refusal(cause)
    table.keep([row for row, mw in enumerate(table.columns["quantity"]) if mw != 0])  # 0 has no side
    table.columns["side"] = [
        _OTHER_SIDE[positive] if negative else positive for negative in _negatives(table)
    ]


def separate_bands(table: Table, reading: Reading, problems: Problems) -> None:
    """Leave each band with only its own MW."""
    is_said = any(heading.is_cumulative for heading in table.headings.values())
    if not is_said and (said := table.said(_CUMULATIVE)):
        if reading.spelling.bands is None:
            cause = f"says {said[0].string[:60]!r}, so a row's MW may include those at better prices: {_FIX}"
            raise refusal(table.path, None, cause)
        is_said = reading.spelling.bands == "cumulative"
    if not is_said and ("band" not in table.columns or reading.spelling.bands == "separate"):
        return
    ladders = _ladders(table)
    if is_said or reading.spelling.bands == "cumulative":
        for ladder in ladders:
            _take_differences(table, ladder, problems)
        return
    quantities = table.columns["quantity"]
    distinct = {tuple(float(quantities[row]) for row in ladder) for ladder in ladders}
    if any(list(ladder) != sorted(ladder) for ladder in distinct):
        return
    one_in = math.prod(math.factorial(len(set(ladder))) for ladder in distinct)
    if one_in >= _TOO_UNLIKELY_ONE_IN:
        cause = (
            f"has quantities that only rise from band to band, so each may include those before it: {_FIX}"
        )
        raise table.header_refusal(cause)
    if one_in > 1:
        problems.warn(table.path, f"read each band as MW on top of those before it. To be sure, {_FIX}")


def _ladders(table: Table) -> list[list[int]]:
    """The rows of each bidder's curve, in the order in which they would be taken."""
    prices = table.columns["price"]
    quantities = table.columns["quantity"]
    keys = [key for key in _LADDER if key in table.columns]
    ladders: dict[tuple[object, ...], list[int]] = defaultdict(list)
    for row, ladder in enumerate(zip(*(table.columns[key] for key in keys), strict=True)):
        if isinstance(quantities[row], float) and quantities[row]:  # 0 is a band that is not used
            ladders[ladder].append(row)

    def merit(row: int) -> float:
        buys = "side" in table.columns and table.columns["side"][row] == "buy"
        return -math.inf if prices[row] == "" else float(prices[row]) * (-1 if buys else 1)

    return [sorted(rows, key=merit) for rows in ladders.values()]


def _take_differences(table: Table, ladder: list[int], problems: Problems) -> None:
    quantities = table.columns["quantity"]
    before_mw = 0.0
    for row in ladder:
        total_mw = float(quantities[row])
        if total_mw < before_mw:
            reason = f"is below the {before_mw:g} MW at a better price, but the bands are cumulative"
            problems.cell_error(table.path, table.lines[row], FieldError("quantity", total_mw, reason))
        quantities[row] = round(max(0.0, total_mw - before_mw), 9)
        before_mw = max(before_mw, total_mw)
