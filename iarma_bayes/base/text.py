"""Lists and p-values in words, and users' text kept from acting on a terminal or a spreadsheet."""

import re

_CONVERTED = (
    r"(?i)\s*([\d.,($€£%#']|(true|false)$"
    r"|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)\D{0,7}\d)"
)


def printable(text: str) -> str:
    """``text`` on one line, with control characters spelled out."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def listed(items: list[str]) -> str:
    return f"{', '.join(items[:-1])} and {items[-1]}" if len(items) > 1 else items[0]


def p_value(p: float) -> str:
    return "p < 1e-12" if p < 1e-12 else f"p = {p:.2g}"


def spreadsheet_safe(text: str) -> str:
    """``text`` behind an apostrophe if a spreadsheet would run it as a formula."""
    return (
        f"'{text}" if text.lstrip().startswith(tuple("=+-@")) or text[:1] in ("\t", "\r") else text
    )


def spreadsheet_text(text: str) -> str:
    """As `spreadsheet_safe`, and also where a spreadsheet would make a number or a date of it."""
    return f"'{text}" if re.match(_CONVERTED, text) else spreadsheet_safe(text)
