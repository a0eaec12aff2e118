"""Times as messages spell them (ISO 8601 in UTC), and as the journal counts them (microseconds)."""

from datetime import UTC, datetime, timedelta

from gridclear.engine.model.errors import FieldError

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
MICROSECOND = timedelta(microseconds=1)


def iso(time: datetime) -> str:
    return time.astimezone(UTC).isoformat().replace("+00:00", "Z")


def to_us(time: datetime) -> int:
    return (time - EPOCH) // MICROSECOND


def from_us(time_us: int) -> datetime:
    return EPOCH + time_us * MICROSECOND


def parse_time(field: str, value: object) -> datetime:
    """A time in UTC. One with no zone is refused, as guessing it could shift a bid by hours."""
    try:
        time = datetime.fromisoformat(value) if isinstance(value, str) else value
    except ValueError:
        time = None
    if isinstance(time, datetime) and time.tzinfo is not None and 1970 < time.year < 9000:
        return time.astimezone(UTC)
    shown = value[:60] if isinstance(value, str) else None
    raise FieldError(field, shown, "must be an ISO 8601 time with its zone, such as 2026-01-05T00:00:00Z")
