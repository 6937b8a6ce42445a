"""The button that loads one of Slicer's own samples."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import Any

import qt
from slicer.i18n import tr as _

from convexmed.desktop.widgets import StatusWidget


class SampleButton(qt.QPushButton):
    """Loads the sample that SampleData has under `name`, and hands its nodes to `on_loaded`."""

    def __init__(self, text: str, name: str, status: StatusWidget, on_loaded: Callable[[list[Any]], None]):
        super().__init__()
        self.text = text
        self.toolTip = _("Add Slicer's sample {name} to the scene. It is downloaded once.").format(name=name)
        self._name, self._status, self._on_loaded = name, status, on_loaded
        self.connect("clicked()", self._load)

    def _load(self) -> None:
        self.enabled = False
        self._status.show_message(_("Loading the sample"))
        try:
            nodes = self._download()
        finally:
            self.enabled = True
        if nodes:
            self._status.show_message("")
            self._on_loaded(nodes)
        else:
            self._status.show_error(_("The sample could not be downloaded; check the network and try again."))

    def _download(self) -> list[Any]:
        """All of the sample's nodes, or none."""
        import SampleData

        logic = SampleData.SampleDataLogic(self._on_report)
        source = logic.sourceForSampleName(self._name)
        try:
            nodes = logic.downloadSamples(self._name)
        except (OSError, RuntimeError, ValueError) as error:
            logging.getLogger("convexmed").warning("The sample %s was not loaded: %s", self._name, error)
            return []
        return nodes if source and len(nodes) == len(source.uris) else []

    def _on_report(self, message: str, level: int = logging.DEBUG) -> None:
        """SampleData downloads on this thread, and reports often enough to keep the window drawn."""
        logging.log(level, message)
        qt.QApplication.processEvents(qt.QEventLoop.ExcludeUserInputEvents)
