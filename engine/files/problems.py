"""What is wrong with a user's files, gathered so that one run can report all of it."""

import difflib
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from gridclear.engine.model.errors import FieldError, InputError

ERRORS_SHOWN = 20
LINES_SHOWN = 10


class Problems:
    """Errors stop a market from opening. Warnings name what is legal but may not be meant."""

    def __init__(self) -> None:
        # One slip, such as a misspelt bus, can spoil thousands of rows: it is told once, with its lines.
        self._errors: dict[tuple[Path | None, str], set[int]] = {}
        self._warnings: dict[str, None] = {}
        self._headings: dict[Path, Mapping[str, str]] = {}
        self._first_of_kind: dict[tuple[Path, str, str], FieldError] = {}

    @property
    def errors(self) -> list[str]:
        return [_with_lines(path, cause, sorted(lines)) for (path, cause), lines in self._errors.items()]

    @property
    def warnings(self) -> list[str]:
        return list(self._warnings)

    def use_headings(self, path: Path, headings: Mapping[str, str]) -> None:
        """From now on, call this file's columns what it calls them."""
        self._headings[path] = headings

    def error(self, path: Path, line: int | None, cause: object) -> None:
        if isinstance(cause, FieldError) and (heading := self._headings.get(path, {}).get(cause.field)):
            cause = FieldError(heading, cause.value, cause.reason)
        self._errors.setdefault((path, _shortened(cause)), set()).update([line] if line else [])

    def cell_error(self, path: Path, line: int, fault: FieldError) -> None:
        """Cells of one column that cannot be read, for one reason, are told once: by the first of them."""
        kind = (path, fault.field, re.sub(r"[\d.,]+", "", fault.reason))
        self.error(path, line, self._first_of_kind.setdefault(kind, fault))

    def warn(self, path: Path, cause: str) -> None:
        self._warnings[located(path, None, cause)] = None

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Record an error that ends the reading of one file, and go on to the next."""
        try:
            yield
        except InputError as error:
            self._errors.setdefault((None, str(error)), set())

    def raise_errors(self) -> None:
        if errors := self.errors:
            hidden = len(errors) - ERRORS_SHOWN
            more = [f"and {hidden:,} more: `gridclear check` lists all of a folder's"] if hidden > 0 else []
            raise InputError("\n".join(errors[:ERRORS_SHOWN] + more))


def _with_lines(path: Path | None, cause: str, lines: list[int]) -> str:
    message = located(path, lines[0] if lines else None, cause) if path else cause
    return f"{message} (also {on_lines(lines[1:])})" if len(lines) > 1 else message


def on_lines(lines: Sequence[int]) -> str:
    hidden = len(lines) - LINES_SHOWN
    return f"line {', '.join(map(str, lines[:LINES_SHOWN]))}{f' and {hidden:,} more' if hidden > 0 else ''}"


def in_settings(*choices: str) -> str:
    """The fix for what a table leaves open."""
    return f"set {' or '.join(choices)} under [files] in market.toml"


def _shortened(cause: object) -> str:
    if isinstance(cause, FieldError) and isinstance(cause.value, str) and len(cause.value) > 80:
        cause = FieldError(cause.field, cause.value[:77] + "...", cause.reason)
    return str(cause)


def located(path: Path, line: int | None, cause: object) -> str:
    return f"{path}{f', line {line}' if line else ''}: {_shortened(cause)}"


def refusal(path: Path, line: int | None, cause: object) -> InputError:
    return InputError(located(path, line, cause))


def suggestion(name: str, known: Iterable[str]) -> str:
    """The nearest known name, or all of them when none is near."""
    names = list(known)
    near = difflib.get_close_matches(name.casefold()[:80], names, n=1, cutoff=0.6)
    return f"did you mean {near[0]!r}?" if near else f"known: {', '.join(names)}"


def first_few(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:3])) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
