"""Text tables as people, Windows and spreadsheets save them."""

from __future__ import annotations

import codecs
import csv
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_EXPONENT = r"(?:[eE][-+]?\d{1,3})?"


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]


def decode(content: bytes) -> str:
    """The text, with Unix line ends. Only ASCII matters here, so a legacy code page need not be known."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in content[:2]:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    text = content.decode(encoding, errors="replace")
    return re.sub(r"\r*\n|\r", "\n", text).replace("\ufeff", "").rstrip("\x1a")


def split_rows(text: str) -> list[Row]:
    """The rows that hold anything, split at the delimiter that brings out the most numbers."""
    lines = unicodedata.normalize("NFKC", text).replace("\u2212", "-").split("\n")

    def numbers_in(rows: list[Row]) -> int:
        return sum(count for row in rows if (count := sum(map(is_number, row.cells))) > 1)

    return max((_split(lines, delimiter) for delimiter in ";\t| ,"), key=numbers_in)


def _split(lines: list[str], delimiter: str) -> list[Row]:
    lines = [line.strip(" ") for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        records = [(reader.line_num, cells) for cells in reader]
    except csv.Error:  # a stray quote must not swallow the lines after it
        records = [(n, line.replace('"', "").split(delimiter)) for n, line in enumerate(lines, 1)]
    rows = (Row(line, [cell.strip() for cell in cells]) for line, cells in records)
    return [row for row in rows if any(row.cells)]


def _pattern(decimal: str) -> str:
    """A number with this decimal mark, whose thousands may be set off by the other mark or a space."""
    group = "[" + ("," if decimal == "." else ".") + " '’]"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+(?=[{decimal}]))"
    return rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+){_EXPONENT}"


_NUMBER = {decimal: re.compile(_pattern(decimal), re.ASCII) for decimal in ".,"}


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def decimal_mark(cells: Iterable[str]) -> str:
    """The mark under which most of the cells are numbers."""
    cells = list(cells)
    return max(_NUMBER, key=lambda mark: sum(bool(_NUMBER[mark].fullmatch(cell)) for cell in cells))


def to_number(cell: str, decimal: str) -> float | None:
    if not _NUMBER[decimal].fullmatch(cell):
        return None
    return float(re.sub(rf"[^-+\deE{decimal}]", "", cell).replace(decimal, "."))
