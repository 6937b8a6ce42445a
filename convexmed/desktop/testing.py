"""What both self-tests need: Numba, and a mouse and keys that go through Qt as a user's do."""

from __future__ import annotations

import subprocess
import unittest
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import qt
import slicer
from numpy.typing import ArrayLike
from slicer.i18n import tr as _

from convexmed.desktop.installing import install_unasked, numba_missing


def require_numba() -> None:
    """Install Numba if Slicer is in its testing mode, where nobody can be asked. Else skip the test."""
    if not numba_missing():
        return
    if not slicer.app.testingEnabled():
        raise unittest.SkipTest(_("Numba is missing; press Install Numba in the panel, and test again."))
    try:
        install_unasked()
    except (subprocess.CalledProcessError, RuntimeError, OSError) as error:
        raise unittest.SkipTest(_("Numba could not be installed: {error}").format(error=error)) from error


def let_qt_work() -> None:
    for _level in range(6):  # Qt lays out one level of widgets at a time
        slicer.app.processEvents()


def pixel_of(view: str, ras: ArrayLike) -> np.ndarray:
    """Where a slice view shows a position, from its lower left corner."""
    node = slicer.app.layoutManager().sliceWidget(view).mrmlSliceNode()
    return np.linalg.solve(slicer.util.arrayFromVTKMatrix(node.GetXYToRAS()), np.append(ras, 1))[:2]


def drag(view: str, *places: ArrayLike) -> None:
    """Press the mouse at the first of these positions in a slice view, and let go at the last."""
    drag_pixels(view, [pixel_of(view, ras) for ras in places])


def canvas_of(view: str) -> qt.QWidget:
    """The widget that shows a slice view's picture, and gets its mouse events."""
    screen = slicer.app.layoutManager().sliceWidget(view).sliceView()
    return slicer.util.findChildren(screen, className="*OpenGL*Widget")[0]


def drag_pixels(view: str, pixels: Any, *, before_release: Callable[[], None] = lambda: None) -> None:
    target = canvas_of(view)
    scale = target.devicePixelRatioF()
    left, none = qt.Qt.LeftButton, qt.Qt.NoButton

    def send(kind: int, pixel: Any, button: int, held: int) -> None:
        place = qt.QPointF(round(pixel[0] / scale), target.height - 1 - round(pixel[1] / scale))
        slicer.app.sendEvent(target, qt.QMouseEvent(kind, place, button, held, qt.Qt.NoModifier))

    send(qt.QEvent.MouseMove, pixels[0], none, none)
    send(qt.QEvent.MouseButtonPress, pixels[0], left, left)
    for pixel in pixels[1:]:
        send(qt.QEvent.MouseMove, pixel, none, left)
    before_release()
    send(qt.QEvent.MouseButtonRelease, pixels[-1], left, none)


def type_keys(text: str) -> None:
    """Each character goes to the widget that has the focus, unless it is a shortcut."""
    for character in text:
        key = {"\n": qt.Qt.Key_Return, "\x1b": qt.Qt.Key_Escape}.get(character, ord(character.upper()))
        for kind in (qt.QEvent.KeyPress, qt.QEvent.KeyRelease):
            target = slicer.app.focusWidget() or slicer.util.mainWindow()
            slicer.app.sendEvent(target, qt.QKeyEvent(kind, key, qt.Qt.NoModifier, character))


def in_sight(widget: qt.QWidget) -> bool:
    """Whether all of a widget is on the screen without scrolling."""
    return bool(widget.visible and widget.visibleRegion().boundingRect().size() == widget.size)


@contextmanager
def small_screen() -> Iterator[None]:
    """The window as large as 1366×768 leaves it, beside a title bar and a task bar."""
    window = slicer.util.mainWindow()
    size, console = window.size, slicer.util.pythonShell().parent()
    had_console, console.visible = console.visible, False
    window.showNormal()
    window.resize(1366, 700)
    let_qt_work()
    try:
        yield
    finally:
        window.resize(size)
        console.visible = had_console
        let_qt_work()


def shown_words(panel: qt.QWidget) -> str:
    """All text in a panel, folded away or not, other than its tooltips."""
    texts = []
    for widget in slicer.util.findChildren(panel):
        if widget.inherits("QComboBox"):
            texts += [widget.itemText(n) for n in range(widget.count)]
        elif widget.inherits("QTableWidget"):
            cells = (widget.item(r, c) for r in range(widget.rowCount) for c in range(widget.columnCount))
            texts += [cell.text() for cell in cells if cell is not None]
            texts += [widget.horizontalHeaderItem(c).text() for c in range(widget.columnCount)]
        elif any(map(widget.inherits, ("QLabel", "QAbstractButton", "QAbstractSpinBox", "QAction"))):
            texts.append(widget.text)
    return "\n".join(texts)
