"""What is wrong with a user's files, gathered so that one run can report all of it."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from engine.model.errors import FieldError, InputError

ERRORS_SHOWN = 20


class Problems:
    """Errors stop a market from opening. Warnings name what is legal but may not be meant."""

    def __init__(self) -> None:
        self.errors: list[str] = []
        self.warnings: list[str] = []

    def error(self, path: Path, line: int | None, cause: object) -> None:
        self.errors.append(located(path, line, cause))

    def warn(self, path: Path, line: int | None, cause: object) -> None:
        if (message := located(path, line, cause)) not in self.warnings:
            self.warnings.append(message)

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Record an error that ends the reading of one file, and go on to the next."""
        try:
            yield
        except InputError as error:
            self.errors.append(str(error))

    def raise_errors(self) -> None:
        if self.errors:
            hidden = len(self.errors) - ERRORS_SHOWN
            more = [f"and {hidden} more: `gridclear check` lists all of a folder's"] if hidden > 0 else []
            raise InputError("\n".join(self.errors[:ERRORS_SHOWN] + more))


def located(path: Path, line: int | None, cause: object) -> str:
    if isinstance(cause, FieldError) and isinstance(cause.value, str) and len(cause.value) > 80:
        cause = FieldError(cause.field, cause.value[:77] + "...", cause.reason)
    return f"{path}: {cause}" if line is None else f"{path}, line {line}: {cause}"


def refusal(path: Path, line: int | None, cause: object) -> InputError:
    return InputError(located(path, line, cause))


def suggestion(name: str, known: Iterable[str]) -> str:
    """The nearest known name, or all of them when none is near."""
    names = list(known)
    near = difflib.get_close_matches(name.casefold()[:80], names, n=1, cutoff=0.6)
    return f"did you mean {near[0]!r}?" if near else f"known: {', '.join(names)}"
