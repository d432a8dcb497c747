"""What a column's title says of its times."""

import re

from epispec.support.names import folded

_UNITS = ("hour", "day", "week", "month", "year")
_PARTS = {
    "week": r"week(?!ly|day|end$)|woche(?!ntag)|semaine|semana|settimana|^(k?w|wk)$",
    "month": r"month(?!ly)|monat(?!lich)|^(mois|m[eê]s|mese|maand|mon|mm)$",
    "year": r"^(iso|epi|mmwr|melde)?(year|jahr|année|annee|a[ñn]o|anno|jaar|yr)$",
    "day": r"^(day|tag|jour|d[ií]a|giorno|dag|dd|doy)$",
    "quarter": r"quarter|quartal|trimest",
}
_PLAIN = re.compile(r"(iso|epi|mmwr|cdc|year|kalender|melde)?\W*(week|woche|month|monat)\W*(n[or]|num(ber)?)?\W*")


def unit_in(title: str) -> str | None:
    """That of a counter, such as 'days' or 'time (weeks)'."""
    return next((unit for unit in _UNITS if re.fullmatch(rf"(t|time)?\W*{unit}s?\W*", folded(title))), None)


def part_of_date(title: str) -> str | None:
    """'year', 'quarter', 'month', 'week' or 'day'."""
    key = folded(title)
    if key.startswith("dayof"):
        return None if key == "dayofweek" else "day"
    return next((part for part, words in _PARTS.items() if re.search(words, key)), None)


def is_plainly_a_period(title: str) -> bool:
    """As 'ISO week' is, and 'cases per week' is not."""
    return _PLAIN.fullmatch(folded(title)) is not None


def week_system(*titles: str) -> str | None:
    """'Epi week' says nothing: the WHO's start on Monday, and the CDC's on Sunday."""
    words = " ".join(titles).lower()
    return "sunday" if re.search("mmwr|cdc", words) else "iso" if re.search(r"(?<![a-z])iso", words) else None


def marks_beginning(title: str) -> bool:
    return re.search("start|begin|commenc", title, re.IGNORECASE) is not None
