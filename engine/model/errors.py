"""The errors that the product raises on purpose."""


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


class ClearingError(RuntimeError):
    """A cycle could not reach a result that it can vouch for."""


class JournalError(RuntimeError):
    """The journal cannot be written or trusted, so the market must stop."""
