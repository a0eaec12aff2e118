"""The errors that the product raises on purpose."""

from typing import Literal


class InputError(ValueError):
    """Bad input from a user. The message names the cause, and needs no traceback."""


class FieldError(InputError):
    """One bad field, named as files and messages spell it."""

    def __init__(self, field: str, value: object, reason: str) -> None:
        super().__init__(field, value, reason)
        self.field = field
        self.value = value
        self.reason = reason

    def __str__(self) -> str:
        if self.value is None:
            return f"{self.field} {self.reason}"
        return f"{self.field} {self.value!r} {self.reason}"


class LoginRefused(InputError):
    """A broker does not take this name and password."""


class NewerReleaseError(InputError):
    """A journal that this release must not judge, or write to."""

    def __init__(self, what: Literal["revision", "format"], found: int, known: int) -> None:
        super().__init__(what, found, known)

    def __str__(self) -> str:
        what, found, known = self.args
        cause = f"it has {what} {found}, and this release knows up to {what} {known}"
        return f"the journal is from a newer release of gridclear: {cause}. Upgrade to read it."


class ClearingError(RuntimeError):
    """A cycle could not reach a result that it can vouch for."""


class InfeasibleError(ClearingError):
    """The bids' own minimums and ramps allow no dispatch. The message gives the cause and the MW."""


class JournalError(RuntimeError):
    """The journal cannot be written or trusted, so the market must stop."""


class Forked(ConnectionError):
    """The market was restored from a back-up. Receipts and events with a `seq` above this one's are void."""

    def __init__(self, seq: int | None) -> None:
        super().__init__(seq)
        self.seq = seq  # None: the engine or the outbox is of release 0.1.0, and cannot tell

    def __str__(self) -> str:
        lost = "it has fewer events than it sent before"
        if self.seq is not None:
            lost = f"receipts and events after record {self.seq} are void"
        return f"the market was restored from a back-up, and {lost}: send again what you have sent since"


def described(error: Exception) -> str:
    """An error that may not be one of ours, so its kind is named too."""
    kind = ClearingError if isinstance(error, ClearingError) else type(error)
    return f"{kind.__name__}: {error}"
