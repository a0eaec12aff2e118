"""The 24 types of period: four seasons, weekday or weekend, and three times of day."""

from collections import Counter
from datetime import datetime, timedelta
from functools import cache
from zoneinfo import ZoneInfo

SEASONS = ("dec-feb", "mar-may", "jun-aug", "sep-nov")


def period_type(period: datetime, time_zone: str) -> str:
    return _type_of(period.astimezone(ZoneInfo(time_zone)))


def _type_of(local: datetime) -> str:
    time = "day" if 7 <= local.hour < 17 else "evening" if 17 <= local.hour < 23 else "night"
    return f"{SEASONS[local.month % 12 // 3]} {'weekday' if local.weekday() < 5 else 'weekend'} {time}"


@cache
def calendar_hours() -> dict[str, float]:
    """Each type's hours in a year. Weekdays and leap years repeat after 28 years."""
    hours: Counter[str] = Counter()
    first = datetime(2001, 1, 1)
    days = Counter((day.month, day.weekday()) for day in (first + timedelta(n) for n in range(28 * 365 + 7)))
    for (month, weekday), count in days.items():
        day = next(d for n in range(7) if (d := datetime(2001, month, 1 + n)).weekday() == weekday)
        for hour in range(24):
            hours[_type_of(day.replace(hour=hour))] += count
    return {name: total / 28 for name, total in hours.items()}
