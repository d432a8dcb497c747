"""Numbers and tables as text."""

import math


def number_text(value: float | None, digits: int = 5) -> str:
    if value is None or math.isnan(value):
        return "-"
    if 10**digits <= abs(value) < 1e12:
        return f"{value:.0f}"
    return f"{value:#.{digits}g}".rstrip(".") if value else "0"


def aligned(rows: list[list[str]]) -> str:
    """The first column to the left and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows
    )
