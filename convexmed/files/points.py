"""Landmarks, from Slicer's `.mrk.json` and `.fcsv` and from tables."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from convexmed.errors import InputError
from convexmed.files import tables
from convexmed.files.names import PathLike, damaged, first_bytes, quoted, suffix_among
from convexmed.files.tables import Row

_LARGEST_FILE = 2**24
_TO_RAS = {"ras": (1.0, 1.0, 1.0), "lps": (-1.0, -1.0, 1.0)}
_FCSV_CODES = {"0": "ras", "1": "lps"}
_FCSV_COLUMNS = ["id", "x", "y", "z"]
_MM = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "um": 1e-3, "μm": 1e-3}
_STATEMENT = re.compile(r"^\W*coordinate[ _]?system\W*?[=:,;\t]\W*?(\w+)", re.IGNORECASE | re.MULTILINE)
_COLUMN = re.compile(r"(?:#\s*)?(?:pos(?:ition)?[ _.]?)?([a-z])(?:[ _]*[(\[](.*)[)\]]|[ _](\w+))?")


def read_points(path: PathLike, *, coordinates: str | None = None, flat: bool = False) -> np.ndarray:
    """Landmarks as an (n, 3) array in RAS millimetres, in the file's order.

    `coordinates`, "ras" or "lps", is used for a file that does not state its own. Without either,
    the file is refused, since a wrong guess would mirror the points. For 2D images, `flat` allows a
    table of two columns.
    """
    path = Path(path)
    if coordinates is not None and str(coordinates).lower() not in _TO_RAS:
        raise InputError(f"The coordinates of landmarks must be 'ras' or 'lps', not {quoted(coordinates)}.")
    content = first_bytes(path, _LARGEST_FILE + 1)
    text = tables.decode(content)
    if len(content) > _LARGEST_FILE or "\0" in text:
        raise InputError(
            f"{quoted(path)} is not a text file of landmarks; save them as .mrk.json, .fcsv or CSV."
        )
    is_json = suffix_among(path, [".json"]) or text.lstrip().startswith("{")
    lists = _markups(text, path) if is_json else [_table(text, path, flat)]
    if not any(len(points) for points, _ in lists):
        raise InputError(
            f"{quoted(path)} holds no landmarks; give one point to a row, under a header such as r,a,s."
        )
    ras = np.concatenate([p * _to_ras(system or coordinates, path) for p, system in lists if len(p)]) + 0.0
    if not np.isfinite(ras).all():
        raise InputError(f"{quoted(path)} has a coordinate that is not a finite number; correct it.")
    return ras


def _to_ras(system: str | None, path: Path) -> tuple[float, float, float]:
    if not system:
        raise InputError(
            f"{quoted(path)} does not say whether its points are in RAS or LPS; state it with "
            "--points-coordinates ras or lps (in Python, coordinates=)."
        )
    if system.lower() not in _TO_RAS:
        raise InputError(f"{quoted(path)} is neither in RAS nor in LPS; save its points in one of them.")
    return _TO_RAS[system.lower()]


def _millimetres(unit: str, path: Path) -> float:
    if unit not in _MM:
        raise InputError(
            f"The points of {quoted(path)} are in {quoted(unit[:20])}; save them in millimetres."
        )
    return _MM[unit]


def _markups(text: str, path: Path) -> list[tuple[np.ndarray, str]]:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError):
        raise damaged(path) from None
    try:
        return [(_positions(m, path), str(m.get("coordinateSystem") or "")) for m in document["markups"]]
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
        raise InputError(
            f"{quoted(path)} is not a Slicer markups file with a position for each point; "
            "save the landmarks again as .mrk.json."
        ) from None


def _positions(markup: dict[str, Any], path: Path) -> np.ndarray:
    points = markup.get("controlPoints", [])
    for number, point in enumerate(points, 1):
        if point.get("positionStatus", "defined") != "defined":
            raise _unplaced(f"Point {number}", path)
    unit = markup.get("coordinateUnits", "mm")
    positions = np.array([point["position"] for point in points], float).reshape(len(points), 3)
    return positions * _millimetres(unit if isinstance(unit, str) else unit[0], path)


def _unplaced(which: str, path: Path) -> InputError:
    return InputError(
        f"{which} of {quoted(path)} has not been placed; place it, or delete it from both lists."
    )


def _table(text: str, path: Path, flat: bool) -> tuple[np.ndarray, str]:
    rows = tables.split_rows(text)
    names, rows = _header(text, rows)
    rows = [row for row in rows if not _is_comment(row) and row.cells != names]
    if not rows:
        return np.empty((0, 3)), ""
    if (
        not text.endswith("\n")
        and len(rows) > 1
        and len(rows[-1].cells) < min(len(r.cells) for r in rows[:-1])
    ):
        raise damaged(path)
    letters, columns, units = _coordinate_columns(names) or _unnamed_columns(rows, path)
    if len(columns) == 2 and not flat:
        raise InputError(f"{quoted(path)} has only two columns of coordinates; add the third.")
    _check_rows(rows, names, path)
    points = np.zeros((len(rows), 3))
    points[:, : len(columns)] = _numbers(rows, columns, path) * [_millimetres(unit, path) for unit in units]
    statement = _STATEMENT.search(text)
    stated = _FCSV_CODES.get(statement[1], statement[1].lower()) if statement else ""
    named = next((system for system in _TO_RAS if system.startswith(letters)), "")
    if stated and named and stated != named:
        raise InputError(
            f"{quoted(path)} states one coordinate system and names its columns by another; correct it."
        )
    return points, stated or named


def _is_comment(row: Row) -> bool:
    """A remark, and not a point that starts with a label such as #1 or a spreadsheet's #N/A."""
    is_point = re.fullmatch(r"#(\d+|#+|[A-Z/0]+[!?]?)", row.cells[0]) and any(
        map(tables.is_number, row.cells)
    )
    return row.cells[0].startswith("#") and not is_point


def _header(text: str, rows: list[Row]) -> tuple[list[str], list[Row]]:
    """The names of the columns, if any, and the rows below them."""
    fcsv = re.search(r"^\W*#\s*columns\s*=(.*)", text, re.IGNORECASE | re.MULTILINE)
    if fcsv or re.match(r"\W*Markups fiducial file", text):
        return re.findall(r"\w+", fcsv[1]) if fcsv else _FCSV_COLUMNS, _from_first_numbers(rows)
    for position, row in enumerate(rows):
        if _coordinate_columns(row.cells):
            return row.cells, rows[position + 1 :]
    return [], _from_first_numbers(rows)


def _from_first_numbers(rows: list[Row]) -> list[Row]:
    """The rows below any title."""
    for position, row in enumerate(rows):
        has_figure = any(tables.is_number(cell.strip("()-")) for cell in row.cells)
        if has_figure and sum(map(bool, row.cells)) > 1 and not _is_comment(row):
            return rows[position:]
    return []


def _coordinate_columns(names: list[str]) -> tuple[str, list[int], list[str]] | None:
    """The axes' letters, and the place and unit of each, for names such as `R`, `x_mm` or `L (mm)`."""
    matches = [(n, _COLUMN.fullmatch(name.lower())) for n, name in enumerate(names)]
    found = [(match[1], n, match[2] or match[3] or "mm") for n, match in matches if match]
    for letters in ("ras", "lps", "xyz", "ra", "lp", "xy"):
        chosen = [entry for letter in letters for entry in found if entry[0] == letter]
        if "".join(letter for letter, _, _ in chosen) == letters:
            return letters, [n for _, n, _ in chosen], [unit for _, _, unit in chosen]
    return None


def _unnamed_columns(rows: list[Row], path: Path) -> tuple[str, list[int], list[str]]:
    columns = sorted({n for row in rows for n, cell in enumerate(row.cells) if tables.is_number(cell)})
    leading = [row.cells[0] for row in rows]
    if len(columns) == 4 and any(leading == [str(n) for n in range(i, i + len(rows))] for i in (0, 1)):
        columns = columns[1:]  # the first only counts the rows
    if len(columns) not in (2, 3):
        raise InputError(
            f"It is unclear which columns of {quoted(path)} are the coordinates; head them r,a,s or l,p,s."
        )
    return "xyz", columns, ["mm"] * len(columns)


def _check_rows(rows: list[Row], names: list[str], path: Path) -> None:
    defined = next((n for n, name in enumerate(names) if name.lower() == "defined"), None)
    for row in rows:
        if defined is not None and row.cells[defined : defined + 1] == ["0"]:
            raise _unplaced(f"The point in line {row.line}", path)
        if row.cells[0].lower() in ("total", "sum", "mean", "average"):
            raise InputError(f"Line {row.line} of {quoted(path)} sums up the other points; delete it.")
        # Slicer adds unnamed columns to .fcsv; elsewhere they come from commas within the numbers.
        extra = row.cells[len(names or rows[0].cells) :]
        if any(extra) and names[:4] != _FCSV_COLUMNS:
            raise InputError(
                f"Line {row.line} of {quoted(path)} has more values than there are columns; "
                "use decimal points, and put quotes round a label with a comma."
            )


def _numbers(rows: list[Row], columns: list[int], path: Path) -> np.ndarray:
    cells = [(row.line, row.cells[n] if n < len(row.cells) else "") for row in rows for n in columns]
    decimal = tables.decimal_mark(cell for _, cell in cells)
    values = [tables.to_number(cell, decimal) for _, cell in cells]
    for (line, cell), value in zip(cells, values, strict=True):
        if value is None:
            raise InputError(
                f"Line {line} of {quoted(path)} has {quoted(cell[:20]) if cell else 'nothing'} where a "
                f"coordinate belongs; write a number such as -12{decimal}5."
            )
    return np.array(values).reshape(len(rows), -1)
