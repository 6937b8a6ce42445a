"""The exceptions that callers are meant to catch."""

import math
from numbers import Real


class ConvexMedError(Exception):
    """Base of every deliberate error. Its text is written for the user."""


class InputError(ConvexMedError, ValueError):
    """The job cannot be done as given. The text names the cause and the fix."""


class Cancelled(ConvexMedError):
    """Raised by a progress callback to stop the job that called it."""


def require_number(
    name: str,
    value: object,
    *,
    above: float = -math.inf,
    at_least: float = -math.inf,
    at_most: float = math.inf,
) -> float:
    """`value` as a float, or an `InputError` where it is not a finite number within the bounds."""
    if isinstance(value, Real) and math.isfinite(number := float(value)):
        if number > above and at_least <= number <= at_most:
            return number
        value = f"{number:g}"
    bounds = (("above", above), ("at least", at_least), ("at most", at_most))
    wanted = " and ".join(f"{word} {bound:g}" for word, bound in bounds if math.isfinite(bound))
    raise InputError(f"{name} must be a finite number {wanted}".rstrip() + f", but it is {value}.")
