"""Step 3: the smoothness, and a row for each prior."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import qt
from slicer.i18n import tr as _

from convexmed.desktop import plain_tooltip
from convexmed.desktop.controls import narrow, row
from ConvexSegLib.Controls import (
    Actions,
    PlaceButton,
    RegionBox,
    enableUnless,
    numberBox,
    section,
    showValue,
    smoothnessSlider,
    toolButton,
    volumeBox,
)
from ConvexSegLib.Logic import ConvexSegLogic
from ConvexSegLib.Nodes import segmentNames
from ConvexSegLib.Presets import structureIds
from ConvexSegLib.Priors import AXIS, GROUP, ORDER, STAR, THICKNESS, VOLUME, PriorEntry
from ConvexSegLib.Settings import Settings


def _explanations() -> dict[str, str]:
    return {
        VOLUME: _("The structure has a volume that you know."),
        STAR: _("All of the structure can be seen from one centre, so it has no holes, islands or hooks."),
        ORDER: _("One structure surrounds another, as a wall does a lumen."),
        THICKNESS: _("The surrounding structure of each order is at least this thick, so that it closes."),
        GROUP: _("Several segments together have one smooth outline, as the zones of a gland do."),
        AXIS: _("The structure looks alike in all slices turned about a line."),
    }


def _menuTexts() -> dict[str, str]:
    return {
        VOLUME: _("Volume: I know its size"),
        STAR: _("Star shape: it is one compact piece"),
        ORDER: _("Order: one surrounds another"),
        THICKNESS: _("Minimum thickness: its wall is closed"),
        GROUP: _("Group: several share an outline"),
        AXIS: _("Symmetry axis: it is round about a line"),
    }


class PriorRow:
    """Shows one entry as a short sentence. `fields` has a widget for each of its fields that matter."""

    def __init__(self, settings: Settings, entry: PriorEntry, act: Actions) -> None:
        self._settings, self._key, self._act = settings, entry.key, act
        self.fields: dict[str, Any] = {}
        self.place: PlaceButton | None = None
        self.remove = toolButton(_("Remove"), _("Remove this prior."), ":/Icons/Remove.png")
        self.remove.connect("clicked()", act(lambda: settings.removePrior(self._key)))
        self.widget = row(*self._sentence(entry.kind), self.remove)
        self.widget.toolTip = plain_tooltip(_explanations()[entry.kind])

    def _sentence(self, kind: str) -> list[qt.QWidget]:
        if kind == VOLUME:
            tip = _("At weight 1 the volume is met. A lower weight makes it a hint.")
            weight = self._number("weight", numberBox("", 1, tip))
            weight.prefix = _("weight ")
            return [self._region("region"), _word(_("holds")), self._number("value", volumeBox()), weight]
        if kind == STAR:
            return [self._region("region"), _word(_("is a star")), self._placer(axis=False)]
        if kind == ORDER:
            return [self._region("outer"), _word(_("surrounds")), self._region("region")]
        if kind == THICKNESS:
            box = numberBox(_(" mm"), 1000, _explanations()[kind], unset=_("Type mm"))
            return [_word(_("Walls are at least")), self._number("value", box), _word(_("thick"))]
        if kind == GROUP:
            box = numberBox("", 1000, _("Multiplies the smoothness for the outline of this group."))
            box.prefix = _("smoothness ")
            return [self._region("region"), _word(_("is a group")), self._number("value", box)]
        return [_word(_("Symmetric about an axis")), narrow(self._placer(axis=True))]

    def _changer(self, field: str) -> Callable[..., None]:
        return self._act(lambda value: self._settings.changePrior(self._key, **{field: value}))

    def _region(self, field: str) -> RegionBox:
        tip = _("A segment, or several that count as one.")
        self.fields[field] = RegionBox(_("Choose…"), tip, self._changer(field))
        return self.fields[field]

    def _number(self, field: str, box: qt.QDoubleSpinBox) -> qt.QDoubleSpinBox:
        box.connect("valueChanged(double)", self._changer(field))
        self.fields[field] = box
        return box

    def _placer(self, *, axis: bool) -> PlaceButton:
        self.place = place = PlaceButton(axis=axis)
        place.connect("clicked()", self._act(lambda: place.toggleOn(self._settings.ensureMarkups(self._key))))
        return place

    def refresh(self, entry: PriorEntry, names: dict[str, str]) -> None:
        for field, widget in self.fields.items():
            if isinstance(widget, RegionBox):
                widget.showRegion(names, getattr(entry, field))
            else:
                showValue(widget, getattr(entry, field))
        if self.place is not None:
            self.place.showMarkups(self._settings.markups(entry.key))


def _word(text: str) -> qt.QLabel:
    label = qt.QLabel(text)
    label.setSizePolicy(qt.QSizePolicy.Maximum, qt.QSizePolicy.Preferred)
    return label


class PriorsSection:
    def __init__(
        self, logic: ConvexSegLogic, act: Actions, selectedSegment: Callable[[], str | None]
    ) -> None:
        self._logic, self._act, self._selectedSegment = logic, act, selectedSegment
        self.box, form = section(_("3. What you know of the shape (optional)"))
        self.smoothness = smoothnessSlider()
        self.smoothness.connect(
            "valueChanged(double)", act(lambda v: setattr(logic.settings, "smoothness", v))
        )
        self._rows: dict[tuple[Any, int, str], PriorRow] = {}
        self._layout = qt.QVBoxLayout()
        self._layout.setSpacing(4)

        self.add = qt.QPushButton(_("Add a prior"))
        self.add.toolTip = plain_tooltip(_("A prior is something that you know and the result must obey."))
        self.menu = qt.QMenu(self.add)
        self.menu.toolTipsVisible = True
        self.add.setMenu(self.menu)
        self.actions = {kind: self.menu.addAction(title) for kind, title in _menuTexts().items()}
        for kind, action in self.actions.items():
            action.toolTip = plain_tooltip(_explanations()[kind])
            action.connect("triggered()", act(partial(self._add, kind)))
        self._layout.addWidget(self.add)
        form.addRow(self._layout)
        form.addRow(_("Smoothness:"), self.smoothness)

    @property
    def rows(self) -> list[PriorRow]:
        return list(self._rows.values())

    def refresh(self) -> None:
        settings = self._logic.settings
        for widget in (self.add, self.smoothness):
            enableUnless(widget, "" if settings else _("Select an image and its seeds first."))
        showValue(self.smoothness, settings.smoothness if settings else 1.0)
        entries = {(settings.node, e.key, e.kind): e for e in settings.priors} if settings else {}
        for gone in [self._rows.pop(key) for key in list(self._rows) if key not in entries]:
            self._layout.removeWidget(gone.widget)
            gone.widget.hide()
            gone.widget.deleteLater()
        if settings is None:
            return
        names = segmentNames(settings.seeds)
        for key, entry in entries.items():
            if key not in self._rows:
                self._rows[key] = PriorRow(settings, entry, self._act)
                self._layout.insertWidget(len(self._rows) - 1, self._rows[key].widget)
            self._rows[key].refresh(entry, names)

    def _add(self, kind: str) -> None:
        """A new prior is on the selected structure, or the first. A new group has them all."""
        if (settings := self._logic.settings) is None:
            return
        structures = structureIds(settings)
        selected = tuple([key for key in structures if key == self._selectedSegment()] or structures[:1])
        if kind == GROUP:
            settings.addPrior(PriorEntry(kind, tuple(structures), value=1.0))
        else:
            settings.addPrior(PriorEntry(kind, () if kind in (THICKNESS, AXIS) else selected))
        self.refresh()
        if kind in (VOLUME, THICKNESS):
            self.rows[-1].fields["value"].setFocus()
            self.rows[-1].fields["value"].selectAll()
