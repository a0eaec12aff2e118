"""A trader's sheet as a plain table of bids, with one to a row. Each row keeps the line that it came from.

The steps, in order: read the numbers, give each hour, side and band its own row, find each row's side
and period, take cumulative bands apart, and name the bids that have no id.
"""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

from msgspec import inspect

from gridclear.engine.files.columns import Column
from gridclear.engine.files.header import column_of
from gridclear.engine.files.headings import UNIT
from gridclear.engine.files.problems import Problems, in_settings
from gridclear.engine.files.records import name_reader, values_of, whole_name
from gridclear.engine.files.sheet_periods import give_periods
from gridclear.engine.files.sheet_quantities import give_sides, separate_bands
from gridclear.engine.files.sheet_spread import ROW, spread_rows
from gridclear.engine.files.spelling import Reading
from gridclear.engine.files.table import Table
from gridclear.engine.files.usual_words import ACTION_WORDS, KEYWORD_WORDS
from gridclear.engine.files.words import squeezed, trimmed
from gridclear.engine.files.workbook import Cell

_NO_BID = re.compile(r"[-\u2013\u2014]+|n/?a", re.IGNORECASE)  # in an hour or band that a row does not use


def as_one_bid_a_row(
    table: Table, columns: Mapping[str, Column], reading: Reading, problems: Problems
) -> None:
    """`columns` are those of the kinds of bid that the table may hold."""
    _take_units_from_text(table, reading, problems)
    direction = _direction_column(table, columns)
    if table.is_plain and direction in table.columns and not _may_have_signs(table):
        return
    _read_numbers(table, columns, reading, problems)
    spread_rows(table, direction, problems)
    if direction in table.columns:
        usual = {
            cell: KEYWORD_WORDS[direction].get(squeezed(str(cell)), cell)
            for cell in set(table.columns[direction])
        }
        table.columns[direction] = [usual[cell] for cell in table.columns[direction]]
    if direction == "side":
        give_sides(table, reading, problems)
    elif direction not in table.columns:
        cause = "column 'action' is missing: add one that says reserve_up, reserve_down or shed"
        raise table.header_refusal(cause)
    if not table.is_plain:
        _refuse_numbered_blocks(table)
        give_periods(table, reading, problems)
        separate_bands(table, reading, problems)
        _give_ids(table, direction)


def _may_have_signs(table: Table) -> bool:
    return not all(str(cell)[:1].isdigit() for cell in set(table.columns["quantity"]))


def _direction_column(table: Table, columns: Mapping[str, Column]) -> str:
    acts = "action" in table.columns or any(h.direction in ACTION_WORDS for h in table.headings.values())
    return "action" if "side" not in columns or (acts and "action" in columns) else "side"


def _take_units_from_text(table: Table, reading: Reading, problems: Problems) -> None:
    """A heading with no unit takes one from its word, as `Energy` does, or from a note: `Volumes in kW`."""
    remarks = (found for text in table.remarks for found in UNIT.finditer(text))
    said = [found for found in remarks if not re.search(r"\d ?$", found.string[: found.start()])]
    in_text = {
        "price": [found for found in said if found["price"]],
        "quantity": [found for found in said if found["energy"] or found["power"]],
    }
    for key, heading in table.headings.items():
        if key in table.units or column_of(key) not in in_text:
            continue
        stated = in_text[column_of(key)]
        table.used_remarks.update(found.string for found in stated)
        if units := ["MWh"] * (heading.word == "energy") + [found["unit"] for found in stated]:
            # Of several, one that cannot be taken as it is must not be hidden by one that can.
            table.units[key] = max(units, key=lambda unit: (bool(re.search("(?i)[kg]w", unit)), len(unit)))
        elif heading.word.startswith("vol") and reading.period_minutes not in (60, None):
            fix = f"head it 'Volume (MWh)' and {in_settings('convert_units = true')}"
            problems.warn(table.path, f"read the volume as MW. If it is MWh in each period, {fix}")
        elif heading.hour and column_of(key) == "quantity" and reading.period_minutes not in (60, None):
            fix = f"add the title 'Volumes in MWh' and {in_settings('convert_units = true')}"
            problems.warn(table.path, f"read each period's column as MW. If they are MWh, {fix}")


def _refuse_numbered_blocks(table: Table) -> None:
    """To many traders a block is a band. Only the column's own name, in small letters, leaves no doubt."""
    cells = set(map(str, table.columns.get("block", ()))) - {""}
    if "1" in cells and all(map(str.isdecimal, cells)) and (heading := table.heading("block")) != "block":
        fix = in_settings(f'columns = {{ "{heading}" = "band" }}')
        cause = f"column {heading!r} may number the bands: if so, {fix}. For block bids, head it 'block'"
        raise table.header_refusal(cause)


def _read_numbers(table: Table, columns: Mapping[str, Column], reading: Reading, problems: Problems) -> None:
    """In place, while each still has its own heading for an error to name. An empty cell stays empty."""
    numeric = {
        key: replace(column, required=True, nullable=True)
        for key in table.columns
        if (column := columns.get(column_of(key))) and isinstance(column.type, inspect.FloatType)
    }
    for key in numeric:
        if table.headings[key].is_spread:
            table.columns[key] = ["" if _NO_BID.fullmatch(str(cell)) else cell for cell in table.columns[key]]
    faulty = set()
    for key, (values, faults, _) in values_of(table, numeric, reading).items():
        for row, fault in faults.items():
            problems.cell_error(table.path, table.lines[row], fault)
            faulty.add(row)
        table.columns[key] = [value if isinstance(value, float) else "" for value in values]
        table.units.pop(key, None)
    if faulty:
        table.keep([row for row in range(len(table.lines)) if row not in faulty])


def _give_ids(table: Table, direction: str) -> None:
    columns = table.columns
    bands = columns.pop("band", None)
    rows = columns.pop(ROW, None)
    if not any(columns.get("bid", ())):
        columns["bid"] = _made_up_ids(table, direction, bands)
    elif bands:
        # Among ids such as 1.1, the id 1.0 is meant as written, so they are settled before they grow.
        read = name_reader("bid", set(columns["bid"]))
        columns["bid"] = [
            f"{read(cell)}-{whole_name(str(band))}" if cell and band and "\n" not in str(cell) else cell
            for cell, band in zip(columns["bid"], bands, strict=True)
        ]
    if rows and "availability" in columns:
        _fail_together(table, rows)


def _made_up_ids(table: Table, direction: str, bands: list[Cell] | None) -> list[Cell]:
    """Such as `coal-sell-2`: the second row or band with which the unit `coal` sells in its period.

    No price, quantity or line goes into one, so a sheet that is edited and sent again replaces its bids.
    """
    columns = table.columns
    parts = [columns[key] for key in ("unit", "bus", "class", direction) if key in columns]
    parts += [bands] if bands else []
    counts: Counter[tuple[str, Cell, str]] = Counter()
    ids: list[Cell] = []
    for participant, period, *cells in zip(columns["participant"], columns["period"], *parts, strict=True):
        stem = "-".join(whole_name(trimmed(str(cell)))[:35] for cell in cells if cell)
        counts[series := (whole_name(trimmed(str(participant))), period, stem)] += 1
        # A band keeps its number when one before it is emptied.
        ids.append(stem if bands and counts[series] == 1 else f"{stem}-{counts[series]}")
    return ids


def _fail_together(table: Table, rows: list[Cell]) -> None:
    """A bid with no unit fails by itself, but one row's availability is that of one plant."""
    columns = table.columns
    units = columns.setdefault("unit", [""] * len(rows))
    first_ids: dict[tuple[Cell, Cell], Cell] = {}
    for row, side in enumerate(columns.get("side", ())):
        if side == "sell" and units[row] == "" and columns["availability"][row] != "":
            units[row] = first_ids.setdefault((rows[row], columns["period"][row]), columns["bid"][row])
