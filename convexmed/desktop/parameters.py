"""Parameter nodes that say which version of their settings they hold."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import slicer
from slicer.i18n import tr as _

from convexmed.errors import InputError

Settings = TypeVar("Settings")

VERSION = "Version"


def open_parameters(node: Any, wrapper: Callable[..., Settings], version: int) -> Settings:
    """`wrapper(node)` for a `parameterNodeWrapper` class, with the node stamped as of this version.

    Settings that the node lacks get their defaults. One from a newer version is refused and left as it is.
    Closing a scene empties the node and loading one replaces its content, so call this again after both.
    """
    saved = node.GetParameter(VERSION) or str(version)
    if not saved.isdecimal() or int(saved) > version:
        raise InputError(
            _("This scene's settings were saved by a newer ConvexMed; update the extension to use them.")
        )
    with slicer.util.NodeModify(node):
        node.SetParameter(VERSION, str(version))
        return wrapper(node)
