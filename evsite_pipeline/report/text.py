"""Words and numbers for people, with users' text kept as text."""

import math
import re
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import pandas as pd

from evsite_pipeline.wording import count

# Control characters drive a terminal, and direction overrides reorder the text around them.
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ufffe\uffff]")
_HARMLESS = re.compile(r"(?:[^\W_]|[ ,'%()+/-]|(?<=[^\W_])_(?=[^\W_])|(?<=\d)[.:](?=\d))*")
_CELL_CHARACTERS = 80
MISSING = "–"
DAY, MINUTE = "\0day", "\0minute"
"""They stand in a page until it is `dated`. No user's text can hold them, once it is `plain`."""


def plain(value: object) -> str:
    """One line with no control characters."""
    return _CONTROLS.sub(lambda found: " " if found[0].isspace() else "\ufffd", str(value))


def dated(page: str, moment: datetime) -> str:
    return page.replace(DAY, f"{moment.day} {moment:%B %Y}").replace(MINUTE, f"{moment:%Y-%m-%d %H:%M}")


def shorten(text: str, characters: int) -> str:
    return text if len(text) <= characters else f"{text[: characters - 1]}…"


def number(value: Any) -> str:
    """Whole from 100 up, and to three significant digits below."""
    if pd.isna(value):
        return MISSING
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value + 0:.3g}"


def tenths(value: float) -> str:
    return f"{value:,.1f}"


def whole(value: Any) -> str:
    return MISSING if pd.isna(value) else f"{value:,.0f}"


def year(value: float) -> str:
    return f"{value:.0f}"


def compact(value: Any) -> str:
    """Such as 1.25M, for axes and headline figures."""
    for size, suffix in ((1e9, "bn"), (1e6, "M"), (1e3, "k")):
        if pd.notna(value) and abs(value) >= 0.9995 * size:
            return f"{number(value / size)}{suffix}"
    return number(value)


def amount(value: Any) -> str:
    """Money, to three significant digits: 4.00M, 66.0k."""
    short = compact(value)
    digits = short.rstrip("kMbn")
    return short if digits == short or "," in digits else f"{float(digits):#.3g}".rstrip(".") + short[len(digits) :]


def at_most(share: float) -> str:
    """A bound, rounded up so that it stays true."""
    return percent(math.ceil(1000 * share - 1e-6) / 1000)


def lost(share: float) -> str:
    return f"at most {at_most(share)}" if share > 1e-9 else "nothing"


def percent(share: Any) -> str:
    """Never rounds to all or to nothing what is not."""
    if pd.isna(share):
        return MISSING
    if 1e-9 < share < 0.0005:
        return "<0.1%"
    if 0.9995 <= share < 1 - 1e-9:
        return ">99.9%"
    return f"{share:.0%}" if abs(share - round(share)) <= 1e-9 else f"{share:.1%}"


def round_percent(share: float) -> str:
    """For axes and settings."""
    return f"{round(100 * share, 6):g}%"


def some(things: Any, noun: str) -> str:
    return count(things, noun) if things else f"no {noun}"


def series(items: Sequence[str], most: int = 5) -> str:
    """`a, b and c`, or `a, b and 7 more`."""
    shown = [*items[: most - 1], f"{len(items) - most + 1:,} more"] if len(items) > most else list(items)
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def markdown_text(text: str) -> str:
    """Text that Markdown shows as it is. Only a code span stops a bare address from becoming a link."""
    text = plain(text)
    if _HARMLESS.fullmatch(text):
        return text
    fence = "`" * (1 + max(map(len, re.findall("`+", text)), default=0))
    return f"{fence} {text.replace('|', '¦')} {fence}"  # parsers disagree on an escaped bar in a table


def markdown_table(frame: pd.DataFrame) -> str:
    rows = [
        [_cell(header) for header in frame.columns],
        ["---:" if pd.api.types.is_numeric_dtype(dtype) else "---" for dtype in frame.dtypes],
        *([_cell(value) for value in row] for row in frame.to_numpy(object)),
    ]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _cell(value: Any) -> str:
    if isinstance(value, bytes):
        return f"({count(len(value), 'byte')})"
    if pd.isna(value):
        return ""
    if isinstance(value, float):
        return f"{value:.7g}" if abs(value) < 1e7 else f"{value:.0f}"
    return markdown_text(shorten(str(value), _CELL_CHARACTERS))
