"""Dates as people and spreadsheets write them. The order of day and month is never guessed."""

import re
from collections.abc import Iterable
from datetime import datetime, timedelta

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(r"(?:t|,?\s+)(\d\d?):(\d\d)(?::(\d\d(?:\.\d*)?))?\s*(am|pm)?$")
_ZONE = re.compile(r"(?:z|utc|gmt)?\s*(?:([+\u2212-])\s*(\d\d?):?(\d\d)?)?")
_AFTER_CLOCK = re.compile(r"(.*?\d:\d\d(?::\d\d(?:\.\d*)?)?(?:\s*[ap]m\b)?)\s*(.*)")
_DATE = re.compile(r"(\d{1,4}|[a-z]{3,9})\.?([-/. ])\s*(\d\d?|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ]+(\d{1,4})")
_COMPACT = re.compile(r"((?:19|20)\d\d)()(\d\d)(\d\d)")


class AmbiguousDate(ValueError):
    """The error for a date in which either of two numbers may be the month."""


def zone_offset(text: str) -> timedelta | None:
    """Give how far a time zone such as Z, UTC or +10:00 is ahead of UTC, or None if the text is no such zone."""
    match = _ZONE.fullmatch(text.strip().lower())
    if not (match and text.strip()):
        return None
    offset = timedelta(hours=int(match[2] or 0), minutes=int(match[3] or 0))
    if offset > timedelta(hours=14):
        return None
    return offset if match[1] == "+" else -offset


def split_zone(text: str) -> tuple[str, str]:
    """Split a date with a time of day from whatever follows that."""
    match = _AFTER_CLOCK.fullmatch(text.strip().lower())
    if match:
        return match[1], match[2]
    return text, ""


def _parts(text: str) -> re.Match[str] | None:
    date = _CLOCK.sub("", split_zone(text)[0].strip().lower())
    return _DATE.fullmatch(date) or _COMPACT.fullmatch(date)


def day_comes_first(texts: Iterable[str]) -> bool | None:
    """Say which order a column of dates such as 03/04/2020 shows beyond doubt, or None if it shows none or both."""
    orders = set()
    for match in filter(None, map(_parts, texts)):
        first, _, second, _ = match.groups()
        if not (len(first) < 3 and second.isdecimal()):
            continue
        if int(first) > 12:
            orders.add(True)
        elif int(second) > 12:
            orders.add(False)
    if len(orders) == 1:
        return orders.pop()
    return None


def parse_date(text: str, day_first: bool | None, near: datetime) -> datetime | None:
    """Read a date with any time of day, or give None if it is none. Any time zone is the caller's to apply.

    A year of two digits is that nearest to `near`.
    """
    match = _parts(text)
    if not match:
        return None
    year, month, day = _in_order(match, day_first, text)
    try:
        whole_year = int(year)
        if len(year) <= 2:
            whole_year = near.year + (whole_year - near.year + 50) % 100 - 50
        month_number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        date = datetime(whole_year, month_number, int(day))
        return date + _time_of_day(split_zone(text)[0])
    except (ValueError, OverflowError):
        return None


def _in_order(match: re.Match[str], day_first: bool | None, text: str) -> tuple[str, str, str]:
    """Give a date's parts as year, month and day."""
    first, gap, second, third = match.groups()
    if first.isdecimal() and len(first) == 4:
        return first, second, third
    if first.isalpha():
        return third, first, second
    if second.isalpha():
        return third, second, first
    if day_first is None and gap == ".":  # nobody writes month.day.year
        day_first = True
    if day_first is None and int(first) != int(second):
        raise AmbiguousDate(text)
    if day_first:
        return third, second, first
    return third, first, second


def _time_of_day(text: str) -> timedelta:
    clock = _CLOCK.search(text.strip().lower())
    if not clock:
        return timedelta()
    hours = int(clock[1])
    if hours > (12 if clock[4] else 24) or int(clock[2]) > 59:
        raise ValueError(text)
    if clock[4]:
        hours %= 12
    if clock[4] == "pm":
        hours += 12
    return timedelta(hours=hours, minutes=int(clock[2]), seconds=float(clock[3] or 0))
