"""A row that holds several bids, in a column for each hour, side or band, as a row for each."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

from gridclear.engine.files.header import column_of
from gridclear.engine.files.headings import Heading
from gridclear.engine.files.hour_labels import read_label
from gridclear.engine.files.problems import Problems, first_few, on_lines
from gridclear.engine.files.table import Table
from gridclear.engine.files.usual_words import ACTION_WORDS, CLOCK_COLUMNS, KEYWORD_WORDS
from gridclear.engine.files.words import squeezed
from gridclear.engine.files.workbook import Cell
from gridclear.engine.model.errors import FieldError

ROW = "row"  # the column that tells which bands came from one row
# Each belongs to one bid, so to copy it to every band would count it several times.
_OF_ONE_BID = ("slope", "min_quantity", "fixed_cost", "start_cost")


@dataclass(frozen=True)
class _Slot:
    """Where one of each row's bids is."""

    price_key: str
    quantity_key: str
    hour: tuple[str, str] | None
    direction: str | None
    band: int | None


def spread_rows(table: Table, direction_column: str, problems: Problems) -> None:
    """The numbers have been read. `direction_column` is `side` or `action`."""
    values = {key: table.headings[key] for key in table.columns if column_of(key) in ("price", "quantity")}
    if not any(heading.is_spread for heading in values.values()):
        return
    values = _with_repeated_hour_marked(_without_idle_directions(table, values, direction_column))
    slots = _slots(table, values)
    columns = {key: table.columns.pop(key) for key in values}
    bids = [
        (row, slot)
        for row in range(len(table.lines))
        for slot in slots
        if _holds_a_bid(table, row, slot, columns, problems)
    ]
    _tell_of_lone_prices(table, slots, columns, problems)
    table.keep([row for row, _ in bids])
    table.columns["price"] = [columns[slot.price_key][row] for row, slot in bids]
    table.columns["quantity"] = [columns[slot.quantity_key][row] for row, slot in bids]
    _give_hours(table, [slot for _, slot in bids], values)
    _give_bands(table, [slot for _, slot in bids], slots)
    _give_directions(table, [slot for _, slot in bids], slots, direction_column, problems)


def _without_idle_directions(table: Table, values: dict[str, Heading], column: str) -> dict[str, Heading]:
    """`Bid price` is said of either side, so it names one only beside an `Offer price`."""
    words = {heading.direction for heading in values.values()} - {""}
    if words == {"bid"} or (words == {"offer"} and (column in table.columns or column == "action")):
        return {key: replace(heading, direction="") for key, heading in values.items()}
    for heading in values.values():
        if heading.direction and heading.direction not in KEYWORD_WORDS[column]:
            kind = "contingency bids" if heading.direction in ACTION_WORDS else "bids to buy or sell"
            raise table.header_refusal(
                f"column {heading.text!r} is for {kind}, which have a file of their own"
            )
    return values


def _with_repeated_hour_marked(values: dict[str, Heading]) -> dict[str, Heading]:
    """In `HE1, HE2, HE2, HE3`, the clocks go back. On any other day the mark is then refused."""
    seen = set()
    marked = dict(values)
    for key, heading in values.items():
        if heading.hour and (column_of(key), heading.place) in seen:
            marked[key] = replace(heading, hour=(heading.hour[0], f"{heading.hour[1]}*"))
        seen.add((column_of(key), heading.place))
    return marked


def _slots(table: Table, values: Mapping[str, Heading]) -> list[_Slot]:
    keys: dict[tuple[object, ...], str] = {}
    for key, heading in values.items():
        if (other := keys.setdefault((column_of(key), *heading.place), key)) != key:
            raise table.header_refusal(
                f"columns {values[other].text!r} and {heading.text!r} give the same: keep one"
            )
    slots = []
    for hour, direction, band in dict.fromkeys(heading.place for heading in values.values()):
        # One price may serve every hour or both sides, and one quantity every hour. A band has its own.
        prices = [keys.get(("price", h, d, band)) for h in (hour, None) for d in (direction, None)]
        quantities = [keys.get(("quantity", h, direction, band)) for h in (hour, None)]
        price, quantity = (next(filter(None, each), None) for each in (prices, quantities))
        if price and quantity:
            slots.append(_Slot(price, quantity, hour, direction, band))
    used = {key for slot in slots for key in (slot.price_key, slot.quantity_key)}
    if unpaired := [key for key in values if key not in used]:
        lacking = "quantity" if column_of(unpaired[0]) == "price" else "price"
        raise table.header_refusal(
            f"column {values[unpaired[0]].text!r} has no {lacking} column to go with it"
        )
    if len({slot.hour[0] if slot.hour else None for slot in slots}) > 1:
        kinds = {slot.hour and slot.hour[0]: values[slot.quantity_key].text for slot in reversed(slots)}
        raise table.header_refusal(
            f"columns {first_few(list(kinds.values()))} are not hours of one kind: rename or skip one"
        )
    return sorted(slots, key=lambda slot: slot.band or 0)


def _holds_a_bid(
    table: Table, row: int, slot: _Slot, columns: Mapping[str, list[Cell]], problems: Problems
) -> bool:
    price = columns[slot.price_key][row]
    quantity = columns[slot.quantity_key][row]
    if quantity == "" or (quantity == 0 and price == ""):
        return False
    if price == "" and slot.band is not None:  # in a band, more likely a slip than fixed demand
        reason = f"is empty, but {table.heading(slot.quantity_key)!r} is not"
        problems.cell_error(table.path, table.lines[row], FieldError(slot.price_key, None, reason))
        return False
    # Where one quantity serves every hour, an hour with no price has no bid.
    return price != "" or not slot.hour or table.headings[slot.quantity_key].hour is not None


def _tell_of_lone_prices(
    table: Table, slots: list[_Slot], columns: Mapping[str, list[Cell]], problems: Problems
) -> None:
    """A price with no quantity may be a slip, unless it is a row's price for hours in which it has none."""
    for slot in slots:
        is_shared = sum(other.price_key == slot.price_key for other in slots) > 1 or slot.hour
        pairs = zip(table.lines, columns[slot.price_key], columns[slot.quantity_key], strict=True)
        if lines := [line for line, price, quantity in pairs if not is_shared and price and quantity == ""]:
            beside = f"{table.heading(slot.price_key)!r} on {on_lines(lines)}"
            problems.warn(table.path, f"skipped {beside}, as {table.heading(slot.quantity_key)!r} is empty")


def _give_hours(table: Table, of_rows: list[_Slot], values: Mapping[str, Heading]) -> None:
    hours = [heading for heading in values.values() if heading.hour]
    if not hours or not hours[0].hour:
        return
    column = hours[0].hour[0]
    if hours[-1].text.isdecimal() and 25 < int(hours[-1].text) <= len(hours):  # 1 to 48 are no hours
        column = "interval"
    if beside := [
        key for key in CLOCK_COLUMNS if key in table.columns and any(map(read_label, table.columns[key]))
    ]:
        raise table.header_refusal(
            f"column {hours[0].text!r} reads as an hour, but {table.heading(beside[0])!r} gives the hours",
        )
    if column in table.columns:  # it holds dates
        table.columns["date"] = table.columns[column]
        table.headings["date"] = table.headings[column]
    table.columns[column] = [slot.hour[1] if slot.hour else "" for slot in of_rows]
    texts = dict.fromkeys([hours[0].text, hours[-1].text])
    table.headings[column] = Heading(" to ".join(texts), squeezed(re.sub(r"\d.*", "", hours[0].text)))


def _give_bands(table: Table, of_rows: list[_Slot], slots: list[_Slot]) -> None:
    if len({slot.band for slot in slots}) < 2:
        return
    for column in (*_OF_ONE_BID, "band"):
        if any(table.columns.get(column, ())):
            cause = f"column {table.heading(column)!r} belongs to one bid, but a row has several bands"
            raise table.header_refusal(f"{cause}: give each band a row of its own")
    table.columns["band"] = [str(slot.band or 0) for slot in of_rows]
    table.columns[ROW] = list(map(str, table.lines))


def _give_directions(
    table: Table, of_rows: list[_Slot], slots: list[_Slot], column: str, problems: Problems
) -> None:
    directions = {slot.direction for slot in slots}
    if directions == {None}:
        return
    if None in directions:
        bare = next(slot for slot in slots if slot.direction is None)
        raise table.header_refusal(
            f"column {table.heading(bare.quantity_key)!r} names no {column}, though others do"
        )
    for line, cell, slot in zip(table.lines, table.columns.get(column, ()), of_rows, strict=False):
        if cell and KEYWORD_WORDS[column].get(squeezed(str(cell))) != slot.direction:
            reason = f"does not go with the {slot.direction} in column {table.heading(slot.quantity_key)!r}"
            problems.cell_error(table.path, line, FieldError(column, cell, reason))
    table.columns[column] = [slot.direction or "" for slot in of_rows]
    if "bid" in table.columns and len(directions) > 1:
        pairs = zip(table.columns["bid"], of_rows, strict=True)
        table.columns["bid"] = [cell and f"{cell}-{slot.direction}" for cell, slot in pairs]
