"""The grammar of the prior options. Regions stay text: the library finds their segments.

Numbers come last and are split off from the right, so a segment's name may hold any sign but "<".
"""

from __future__ import annotations

import re
from itertools import pairwise

from convexmed.errors import InputError
from convexmed.files.names import quoted
from convexmed.segmentation.priors import Group, MinThickness, Order, Point, Prior, Star, SymmetryAxis, Volume

FORMS = {
    "--volume": "REGION=ML[:WEIGHT]",
    "--star": "REGION[@R,A,S]",
    "--order": "INNER<OUTER",
    "--group": "REGION[=SMOOTHNESS]",
    "--min-thickness": "MM",
    "--symmetry-axis": "R,A,S:R,A,S",
}
_NUMERIC = re.compile(r"\s*([-+.\d]|nan|inf|$)", re.IGNORECASE)


def parse_prior(option: str, text: str) -> list[Prior]:
    """The priors that one use of an option states. A chain of orders states several."""
    try:
        return _PARSERS[option](text)
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{option} takes {FORMS[option]}, but was given {quoted(text)}.") from None


def _region(text: str) -> str:
    if not all(part.strip() for part in text.split(",")):
        raise ValueError(text)
    return text.strip()


def _point(text: str) -> Point:
    r, a, s = map(float, text.split(","))
    return r, a, s


def _split_numbers(text: str, sign: str) -> tuple[str, str | None]:
    """The region, and the numbers after the last `sign` if there are any."""
    region, found, numbers = text.rpartition(sign)
    return (_region(region), numbers) if found and _NUMERIC.match(numbers) else (_region(text), None)


def _volume(text: str) -> list[Prior]:
    region, _, numbers = text.rpartition("=")
    return [Volume(_region(region), *map(float, numbers.split(":", 1)))]


def _star(text: str) -> list[Prior]:
    region, centre = _split_numbers(text, "@")
    return [Star(region, None if centre is None else _point(centre))]


def _order(text: str) -> list[Prior]:
    innermost, *outer = map(_region, text.split("<"))
    if not outer:
        raise ValueError(text)
    return [Order(*pair) for pair in pairwise([innermost, *outer])]


def _group(text: str) -> list[Prior]:
    region, smoothness = _split_numbers(text, "=")
    return [Group(region) if smoothness is None else Group(region, float(smoothness))]


def _min_thickness(text: str) -> list[Prior]:
    return [MinThickness(float(text))]


def _symmetry_axis(text: str) -> list[Prior]:
    start, end = map(_point, text.split(":"))
    return [SymmetryAxis(start, end)]


_PARSERS = dict(zip(FORMS, (_volume, _star, _order, _group, _min_thickness, _symmetry_axis), strict=True))
