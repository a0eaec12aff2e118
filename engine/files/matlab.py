"""The little of MATLAB that a case file needs: literal values assigned to one struct's fields,
or in version 1 to plain variables.

Anything else is code. It might rescale the tables, and we cannot run it, so it is refused.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from gridclear.engine.files.problems import refusal
from gridclear.engine.files.text import read_text

# No possessive quantifiers: early releases of Python 3.11 match them wrongly.
_STRING = r"""'(?:[^']|'')*'(?!')|"[^"]*\""""
_CODE = re.compile(rf"""(?:[^%#'".]+|\.(?!\.\.)|{_STRING})*""")  # a line, up to its comment or `...`
_NUMBER = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?|[Ii]nf|NaN|nan)", re.ASCII)
_FUNCTION = re.compile(r"function(?:\s+(\w+)|\s*\[([\w\s,]+)\])\s*=\s*[\w-]+\s*(?:\(\s*\))?\s*;?")
_ASSIGNMENT = re.compile(r"(?:(\w+)\.)?([\w.]+)\s*=\s*")
_VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
_SCALAR = re.compile(rf"(?:({_STRING})|({_NUMBER.pattern}))\s*(?:[;,]|$)")
_CELL_TEXT = re.compile(rf"""(?:[^}}'"]+|{_STRING})*""")

_NAME = re.compile(r"(?<![\w.])[A-Z][A-Z_\d]*\b")
_DEFINITIONS = re.compile(r"(?:define_constants|\[[\w\s,~]+\]\s*=\s*idx_\w+|end|endfunction|return)\s*;?")
_CASE_ADVICE = "Load the case in MATPOWER and write it out with savecase"
_TABLE_ADVICE = "Run it in MATPOWER and write the table out with savechgtab"

Lines = Iterator[tuple[int, str]]


@dataclass
class Value:
    """A matrix (a number is one by one), a string, or a cell array, of which only strings are kept."""

    line: int
    rows: list[tuple[int, list[float]]] = field(default_factory=list)  # with their line numbers
    strings: list[str] = field(default_factory=list)


def read_fields(path: Path) -> dict[str, Value]:
    """By the names of version 2. A file of plain variables gets the `version` 1."""
    lines = _code_lines(read_text(path, "latin-1"))
    fields: dict[str, Value] = {}
    outputs: list[str] = []
    struct: str | None = None
    for line, code in lines:
        if not fields and (function := _FUNCTION.fullmatch(code)):
            outputs = re.findall(r"\w+", function[1] or function[2])
            struct = outputs[0] if len(outputs) == 1 else None
            continue
        while code and code.rstrip("; ") not in ("end", "endfunction", "return"):
            assignment = _ASSIGNMENT.match(code)
            if assignment and assignment[1] and not (fields or outputs):
                struct = "mpc"
            if not assignment or assignment[1] != struct:
                raise _not_data(path, line, code)
            if (name := assignment[2]) in fields:
                target = assignment[0].rstrip("= \t")
                raise refusal(path, line, f"{target} is already set on line {fields[name].line}")
            fields[name] = Value(line)
            line, code = _read_value(path, fields[name], code, assignment.end(), lines)
    return fields if struct else _as_version_1(fields, outputs)


def read_matrix(path: Path, constants: Mapping[str, int]) -> Value:
    """The one matrix that a file sets, which may hold MATPOWER's named constants. Other names read as -1."""

    def spelt_out(lines: Lines) -> Lines:
        return ((line, _NAME.sub(lambda name: str(constants.get(name[0], -1)), code)) for line, code in lines)

    lines = _code_lines(read_text(path, "latin-1"))
    matrix = None
    for line, code in lines:
        if _FUNCTION.fullmatch(code) or _DEFINITIONS.fullmatch(code):
            continue
        assignment = _ASSIGNMENT.match(code)
        if assignment and assignment[1] == "mpc":
            raise refusal(path, line, "is a case, and not a change table")
        if matrix or not assignment:
            raise _not_data(path, line, code, _TABLE_ADVICE)
        matrix = Value(line)
        [(_, first)] = spelt_out(iter([(line, code[assignment.end() :])]))
        if not first.startswith("["):
            raise _not_data(path, line, code, _TABLE_ADVICE)
        line, rest = _read_value(path, matrix, first, 0, spelt_out(lines))
        if rest:
            raise _not_data(path, line, rest, _TABLE_ADVICE)
    return matrix or Value(0)


def _as_version_1(variables: dict[str, Value], outputs: list[str]) -> dict[str, Value]:
    """MATPOWER takes a function's outputs by position, whatever they are called."""
    meanings = [
        name for name in _VERSION_1_OUTPUTS if name != "areas" or len(outputs) != 5 or name in outputs
    ]
    names = dict(zip(outputs, meanings, strict=False))
    return {names.get(name, name): value for name, value in variables.items()} | {
        "version": Value(0, [], ["1"])
    }


def _not_data(path: Path, line: int, code: str, advice: str = _CASE_ADVICE) -> Exception:
    return refusal(path, line, f"{code[:60]!r} is code, which may change the tables and is not run. {advice}")


def _code_lines(text: str) -> Lines:
    """Lines without their comments, and joined where they end in `...`."""
    depth, held, start = 0, "", 0
    for line, raw in enumerate(text.split("\n"), 1):
        raw = raw.strip()
        if raw in ("%{", "%}") or depth:
            depth = max(0, depth + (raw == "%{") - (raw == "%}"))
            continue
        found = _CODE.match(raw)
        code, rest = (found[0], raw[found.end() :]) if found else ("", raw)
        start = start if held else line
        if rest.startswith("..."):
            held += code + " "
            continue
        # An unmatched quote is a transpose. It stays, to be refused as code.
        code = (held + (raw if rest[:1] in ("'", '"') else code)).strip()
        held = ""
        if code:
            yield start, code


def _read_value(path: Path, value: Value, statement: str, start: int, lines: Lines) -> tuple[int, str]:
    """Fill `value`, and return what is left of its last line."""
    line, code = value.line, statement[start:]
    if scalar := _SCALAR.match(code):
        if scalar[1]:
            value.strings.append(scalar[1][1:-1])
        else:
            value.rows.append((line, _numbers(path, line, scalar[2])))
        return line, code[scalar.end() :].strip()
    if code[:1] not in ("[", "{"):
        raise _not_data(path, line, statement)
    take = _take_rows if code[0] == "[" else _take_strings
    code = code[1:]
    while (rest := take(path, value, line, code)) is None:
        line, code = next(lines, (0, ""))
        if not line:
            raise refusal(path, value.line, "the table that starts here never ends: is the file cut short?")
    if rest[:1] not in ("", ";", ","):
        raise _not_data(path, line, code)
    return line, rest[1:].strip()


def _take_rows(path: Path, value: Value, line: int, code: str) -> str | None:
    inside, closed, rest = code.partition("]")
    value.rows.extend((line, _numbers(path, line, row)) for row in inside.split(";") if row.strip())
    return rest.strip() if closed else None


def _take_strings(path: Path, value: Value, line: int, code: str) -> str | None:
    inside = _CELL_TEXT.match(code)
    end = inside.end() if inside else 0
    value.strings.extend(text[1:-1].replace("''", "'") for text in re.findall(_STRING, code[:end]))
    return code[end + 1 :].strip() if code[end : end + 1] == "}" else None


def _numbers(path: Path, line: int, row: str) -> list[float]:
    words = row.replace(",", " ").split()
    for word in words:
        if not _NUMBER.fullmatch(word):
            raise refusal(path, line, f"{word[:40]!r} is not a plain number, and expressions are not run")
    return [float(word.lower().replace("d", "e")) for word in words]
