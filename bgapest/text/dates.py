"""Dates as people and spreadsheets write them. The order of day and month is never guessed."""

import re
from collections.abc import Iterable
from datetime import datetime, timedelta

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(r"(?:t|,?\s+)(\d\d?):(\d\d)(?::(\d\d(?:\.\d*)?))?\s*(am|pm)?z?$")
_DATE = re.compile(r"(\d{1,4}|[a-z]{3,9})\.?([-/. ])\s*(\d\d?|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ]+(\d{1,4})")
_COMPACT = re.compile(r"((?:19|20)\d\d)()(\d\d)(\d\d)")


class AmbiguousDate(ValueError):
    """Either of two numbers may be the month."""


def _parts(text: str) -> re.Match[str] | None:
    date = _CLOCK.sub("", text.strip().lower())
    return _DATE.fullmatch(date) or _COMPACT.fullmatch(date)


def day_comes_first(texts: Iterable[str]) -> bool | None:
    """What a column of dates such as 03/04/2020 shows beyond doubt, or None."""
    orders = set()
    for match in filter(None, map(_parts, texts)):
        if len(match[1]) < 3 and match[3].isdecimal():
            orders |= {True} if int(match[1]) > 12 else {False} if int(match[3]) > 12 else set()
    return orders.pop() if len(orders) == 1 else None


def parse_date(text: str, day_first: bool | None, near: datetime) -> datetime | None:
    """None if it is no date. A year of two digits is the one nearest to `near`."""
    if not (match := _parts(text)):
        return None
    first, gap, second, third = match.groups()
    if first.isdecimal() and len(first) == 4:
        year, month, day = first, second, third
    elif first.isalpha() or second.isalpha():
        year, (month, day) = third, (first, second) if first.isalpha() else (second, first)
    else:
        day_first = True if day_first is None and gap == "." else day_first  # nobody writes month.day.year
        if day_first is None and int(first) != int(second):
            raise AmbiguousDate(text)
        year, (month, day) = third, (second, first) if day_first else (first, second)
    try:
        whole_year = int(year) if len(year) > 2 else near.year + (int(year) - near.year + 50) % 100 - 50
        date = datetime(whole_year, _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month), int(day))
    except ValueError:
        return None
    if clock := _CLOCK.search(text.strip().lower()):
        hours = int(clock[1]) % 12 + 12 * (clock[4] == "pm") if clock[4] else int(clock[1])
        date += timedelta(hours=hours, minutes=int(clock[2]), seconds=float(clock[3] or 0))
    return date
