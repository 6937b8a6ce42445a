"""Argparse, made to refuse in one line and to take values that it would mistake for options."""

from __future__ import annotations

import argparse
import re
from typing import Any, NoReturn

from convexmed.errors import InputError

_NEGATIVE = re.compile(r"-([\d.]|inf|nan)", re.IGNORECASE)


class Parser(argparse.ArgumentParser):
    def __init__(self, prog: str, description: str | None = None, **options: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        super().__init__(prog=prog, description=description, allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}; see '{self.prog} --help'.")

    def parse(self, arguments: list[str]) -> argparse.Namespace:
        """Options and positionals may come in any order."""
        joined: list[str] = []
        for position, word in enumerate(arguments):
            if word == "--":
                return self.parse_args(joined + arguments[position:])
            action = self._action_of(joined[-1]) if joined else None
            if action is not None and action.nargs is None and _NEGATIVE.match(word):
                joined[-1] += f"={word}"
            else:
                joined.append(word)
        return self.parse_intermixed_args(joined)

    def _action_of(self, word: str) -> argparse.Action | None:
        return next((action for action in self._actions if word in action.option_strings), None)


def file_name(text: str) -> str:
    """An empty name, as an unset shell variable gives, must not pass for an option left out."""
    if not text or "\0" in text:
        raise argparse.ArgumentTypeError("the file name is empty")
    return text


def given(options: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those of the options that the user set, so that the library's own defaults serve for the rest."""
    return {name: value for name in names if (value := getattr(options, name)) is not None}
