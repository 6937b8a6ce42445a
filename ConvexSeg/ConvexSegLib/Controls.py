"""The small widgets of the panel and the effect."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import ctk
import qt
import slicer
from slicer.i18n import tr as _

from convexmed.desktop import StatusWidget, explain, plain_tooltip
from convexmed.desktop.controls import narrow
from convexmed.desktop.focus import release_after_typing
from convexmed.desktop.state import interaction_node, is_placing
from convexmed.scene import world_points
from convexmed.scene.spaces import Node


class Actions:
    """Turns what a user does into slots that show their errors and then call `after`."""

    def __init__(self, status: StatusWidget, after: Callable[[], None]) -> None:
        self._status, self._after = status, after
        self.muted = False

    def __call__(self, action: Callable[..., object], *, after: bool = True) -> Callable[..., None]:
        def slot(*arguments: Any) -> None:
            if self.muted:
                return
            try:
                with self.mute():
                    action(*arguments)
                if after:
                    self._after()
            except Exception as error:
                self._status.show_error(explain(error))

        return slot

    @contextmanager
    def mute(self) -> Iterator[None]:
        """While widgets are made to show the settings, their signals are not the user's doing."""
        before, self.muted = self.muted, True
        try:
            yield
        finally:
            self.muted = before


def section(title: str, *, collapsed: bool = False) -> tuple[ctk.ctkCollapsibleButton, qt.QFormLayout]:
    box = ctk.ctkCollapsibleButton()
    box.text, box.collapsed = title, collapsed
    form = qt.QFormLayout(box)
    form.setFieldGrowthPolicy(qt.QFormLayout.AllNonFixedFieldsGrow)
    form.setContentsMargins(6, 4, 2, 4)
    form.setVerticalSpacing(4)
    return box, form


def enableUnless(widget: qt.QWidget, obstacle: str) -> None:
    """While there is an obstacle, the widget is disabled and its tooltip names that."""
    if widget.property("usualTip") is None:
        widget.setProperty("usualTip", widget.toolTip)
    widget.enabled, widget.toolTip = not obstacle, plain_tooltip(obstacle) or widget.property("usualTip")


def toolButton(text: str, tip: str, icon: str = "", *, beside: bool = False) -> qt.QToolButton:
    """With an icon, the text is shown only if it is to be `beside` it."""
    button = qt.QToolButton()
    button.text, button.toolTip = text, plain_tooltip(tip)
    if icon:
        button.icon = qt.QIcon(icon)
    if beside:
        button.toolButtonStyle = qt.Qt.ToolButtonTextBesideIcon
    return button


def nodeSelector(kind: str, none: str, tip: str, onChoice: Callable[[Node], None]) -> Any:
    """Only a user's choice is reported: left alone, a selector moves to another node when its own goes."""
    selector = slicer.qMRMLNodeComboBox()
    selector.nodeTypes = (
        ["vtkMRMLScalarVolumeNode", "vtkMRMLVectorVolumeNode"] if kind == "Volume" else [f"vtkMRML{kind}Node"]
    )
    selector.showChildNodeTypes = selector.addEnabled = selector.removeEnabled = False
    selector.selectNodeUponCreation = False
    selector.noneEnabled, selector.noneDisplay, selector.toolTip = True, none, plain_tooltip(tip)
    selector.setMRMLScene(slicer.mrmlScene)
    selector.connect("nodeActivated(vtkMRMLNode*)", onChoice)
    return narrow(selector)


def withhold(selector: Any, node: Node) -> None:
    """Leave this node, and no other, out of the selector's list."""
    model, keys = selector.sortFilterProxyModel(), () if node is None else (node.GetID(),)
    if tuple(model.hiddenNodeIDs) != keys:
        model.hiddenNodeIDs = keys


def slider(maximum: float, tip: str) -> ctk.ctkSliderWidget:
    widget = ctk.ctkSliderWidget()
    widget.decimals, widget.singleStep, widget.pageStep, widget.maximum = 1, 0.1, 0.5, maximum
    widget.toolTip = plain_tooltip(tip)
    release_after_typing(widget.findChild(qt.QDoubleSpinBox))
    return widget


def smoothnessSlider() -> ctk.ctkSliderWidget:
    return slider(
        5, _("Raise it for rounder outlines and fewer leaks. Lower it to keep thin parts. Usually 1.")
    )


class NumberBox(ctk.ctkDoubleSpinBox):
    """Takes the many decimals that micro-CT needs, and shows only those in use. `unset` stands for 0.

    It overrides no method that returns text, since PythonQt then writes beyond that text's memory.
    """

    def __init__(self, suffix: str, maximum: float, tip: str, *, unset: str = "") -> None:
        super().__init__()
        self.field = self.findChild(qt.QDoubleSpinBox)
        self.decimals, self.decimalsOption = 0, self.DecimalsByKey | self.DecimalsByValue
        self.suffix, self.maximum, self.toolTip = suffix, maximum, plain_tooltip(tip)
        self.field.specialValueText, self.field.keyboardTracking = unset, False
        self._selector = _SelectsPlaceholder(self.field)
        release_after_typing(self.field)
        narrow(self)

    def awaitTyping(self) -> None:
        self.field.setFocus()
        self.field.selectAll()


class _SelectsPlaceholder(qt.QObject):
    """A click selects the text that stands for 0, since no digit could be typed into it."""

    def __init__(self, box: qt.QDoubleSpinBox) -> None:
        super().__init__(box)
        self._box = box
        box.findChild(qt.QLineEdit).installEventFilter(self)

    def eventFilter(self, _edit: qt.QObject, event: qt.QEvent) -> bool:
        if event.type() == qt.QEvent.MouseButtonRelease and self._box.text == self._box.specialValueText:
            self._box.selectAll()
        return False


def volumeBox() -> NumberBox:
    return NumberBox(_(" mL"), 1e6, _("The volume in millilitres, if you know it."), unset=_("Type mL"))


def showValue(widget: Any, value: float) -> None:
    """Setting even the same value would wipe out what is being typed."""
    if widget.value != value:
        widget.value = value


class RegionBox(qt.QComboBox):
    """Chooses one segment or, if `several`, a group. `onChoice` gets a tuple of segment IDs."""

    def __init__(
        self, none: str, tip: str, onChoice: Callable[[tuple[str, ...]], None], several: bool = True
    ):
        super().__init__()
        narrow(self).toolTip = plain_tooltip(tip)
        self._none, self._several, self._onChoice = none, several, onChoice
        self._names: dict[str, str] = {}
        self._region: tuple[str, ...] = ()
        self._choices: list[tuple[str, ...]] = []
        self.dialog: GroupDialog | None = None
        self.connect("activated(int)", self._onActivated)

    def showRegion(self, names: dict[str, str], region: Sequence[str]) -> None:
        region = tuple(key for key in region if key in names)
        if self._choices and (list(names.items()), region) == (list(self._names.items()), self._region):
            return
        self._names, self._region = names, region
        self._choices = list(dict.fromkeys([(), *((key,) for key in names), region]))
        self.clear()
        self.addItems(
            [" + ".join(names[key] for key in choice) if choice else self._none for choice in self._choices]
        )
        if self._several and len(names) > 1:
            self.addItem(_("Several segments…"))
        self.currentIndex = self._choices.index(region)
        self.view().setMinimumWidth(min(self.view().sizeHintForColumn(0) + 30, 800))

    def _onActivated(self, index: int) -> None:
        if index < len(self._choices):
            self._onChoice(self._choices[index])
            return
        self.currentIndex = self._choices.index(self._region)
        self.dialog = GroupDialog(self, self._names, self._region, self._onChoice)
        self.dialog.open()


class GroupDialog(qt.QDialog):
    def __init__(
        self, parent: qt.QWidget, names: dict[str, str], region: Sequence[str], onChoice: Callable[..., None]
    ) -> None:
        super().__init__(parent)
        self.windowTitle = _("Tick the segments that belong together")
        self.setAttribute(qt.Qt.WA_DeleteOnClose)
        self.list, self._keys, self._onChoice = qt.QListWidget(), list(names), onChoice
        self.list.addItems(list(names.values()))
        for n, key in enumerate(names):
            self.list.item(n).setCheckState(qt.Qt.Checked if key in region else qt.Qt.Unchecked)
        buttons = qt.QDialogButtonBox(qt.QDialogButtonBox.Ok | qt.QDialogButtonBox.Cancel)
        buttons.connect("accepted()", self, "accept()")
        buttons.connect("rejected()", self, "reject()")
        self.connect("accepted()", self._onAccepted)
        layout = qt.QVBoxLayout(self)
        layout.addWidget(self.list)
        layout.addWidget(buttons)
        self.setMinimumWidth(360)

    def _onAccepted(self) -> None:
        ticked = (key for n, key in enumerate(self._keys) if self.list.item(n).checkState() == qt.Qt.Checked)
        self._onChoice(tuple(ticked))


class PlaceButton(qt.QPushButton):
    """Places a star's centre or draws an axis, and once that is done, clears it."""

    def __init__(self, *, axis: bool = False) -> None:
        super().__init__()
        self.checkable, self._axis = True, axis
        if axis:
            tip = _("Click both ends of the axis in a view. Afterwards you can drag them.")
        else:
            tip = _("Click the centre in a view, and drag it later. Without one, the centre is found.")
        self.toolTip = plain_tooltip(tip)

    def showMarkups(self, markups: Node) -> None:
        self.checked = is_placing(markups)
        if self.checked:
            self.text = _("Click both ends") if self._axis else _("Click in a view")
        elif markups is not None and len(world_points(markups)):
            self.text = _("Clear axis") if self._axis else _("Clear centre")
        else:
            self.text = _("Draw axis") if self._axis else _("Place centre")

    def toggleOn(self, markups: Node) -> None:
        interaction = interaction_node()
        if is_placing(markups) or len(world_points(markups)):
            interaction.SwitchToViewTransformMode()
            markups.RemoveAllControlPoints()
            return
        markups.RemoveAllControlPoints()
        markups.SetDisplayVisibility(True)
        slicer.modules.markups.logic().SetActiveListID(markups)
        interaction.SwitchToSinglePlaceMode()


def fit3DView(segmentation: Node) -> None:
    """Let the segmentation fill the 3D view. Without one, the view is only centred."""
    layout = slicer.app.layoutManager()
    if layout is None or not layout.threeDViewCount:
        return
    view, bounds = layout.threeDWidget(0).threeDView(), [1.0, -1.0] * 3
    view.resetFocalPoint()
    if segmentation is not None:
        segmentation.GetRASBounds(bounds)
    if bounds[0] < bounds[1]:
        renderer = view.renderWindow().GetRenderers().GetFirstRenderer()
        renderer.ResetCamera(bounds)
        renderer.ResetCameraClippingRange()
