"""What is done and said about a row that may be no record: it is skipped, refused, or read with a warning."""

from pathlib import Path

from gridclear.engine.files.header import Header
from gridclear.engine.files.headings import Layout
from gridclear.engine.files.problems import Problems, first_few, on_lines
from gridclear.engine.files.rows import Body
from gridclear.engine.files.skipped_rows import Aside, asides
from gridclear.engine.files.total_names import named_as_sums
from gridclear.engine.files.workbook import Cell

_REFUSED_ASIDES = {
    "instruction": "is a note that may change what the rows mean: delete it",
    "totals or bid": (
        "could be a row of totals, or a bid with no price: delete it, or add a column for the side"
    ),
    "side": "may give the side of the rows below it: add a column 'Side' that says buy or sell on each row",
}
_SKIPPED_ASIDES: dict[Aside, str] = {"totals": "totals", "header": "the header again", "note": "notes"}


def as_text(cells: list[Cell]) -> str:
    return " ".join(" ".join(map(str, cells)).split())


def skip_asides(
    path: Path, body: Body, headings: list[Cell], header: Header, layout: Layout, problems: Problems
) -> tuple[set[int], list[str]]:
    """The lines of totals and notes, and the notes' text."""
    notes = []
    lines: dict[str, list[int]] = {}
    for (line, cells), kind in asides(body, headings, header, layout):
        lines.setdefault(kind, []).append(line)
        if kind == "note":
            notes.append(as_text(cells))
        elif kind in _REFUSED_ASIDES:
            problems.error(path, line, _REFUSED_ASIDES[kind])
    skipped = {line for each in lines.values() for line in each}
    sums = _sums(path, body.without(skipped), header, layout, problems)
    lines["totals"] = sorted([*lines.get("totals", ()), *(line for line in sums if sums[line])])
    for kind, what in _SKIPPED_ASIDES.items():
        if lines.get(kind):
            quoted = f": {first_few([note[:80] for note in notes])}" * (kind == "note")
            problems.warn(path, f"skipped {on_lines(lines[kind])}, as {what}{quoted}")
    return skipped.union(sums), notes


def _sums(path: Path, body: Body, header: Header, layout: Layout, problems: Problems) -> dict[int, bool]:
    """Whole rows that are named as totals, by line, and whether each is surely one. The rest are refused.

    In a plain table, a name is always a name.
    """
    found = list(named_as_sums(body, header, layout))
    if header.is_plain and found:
        names = first_few(list(dict.fromkeys(name[:40] for _, name, _ in found)))
        where = on_lines(sorted({line for line, _, _ in found}))
        problems.warn(path, f"read {names} on {where} as a name. If that is a row of totals, delete it")
        return {}
    sums = {line for line, _, is_sure in found if is_sure}
    for line, name, _ in found:
        if line not in sums:
            fix = f"delete the row or, if it is a name, write it in full, such as '{name[:40]} Ltd'"
            problems.error(path, line, f"{name[:40]!r} could mark a row of totals: {fix}")
    return {line: line in sums for line, _, _ in found}


def tell_of_struck_rows(
    path: Path, struck: list[tuple[int, int]], header: Header, problems: Problems
) -> None:
    read = set(header.places.values())
    lines = sorted({line for line, place in struck if place in read})
    fix = "delete the row, or clear the format"
    if header.is_plain and lines:
        problems.warn(path, f"read {on_lines(lines)}, though struck through: {fix}")
    for line in () if header.is_plain else lines:
        problems.error(path, line, f"is struck through, so it may not be meant: {fix}")
