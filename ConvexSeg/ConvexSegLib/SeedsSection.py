"""Step 2: painting seeds. A hidden Segment Editor does the painting, erasing and undoing."""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial

import qt
import slicer
from slicer.i18n import tr as _

from convexmed.desktop import plain_label, plain_tooltip
from convexmed.desktop.controls import narrow, row
from convexmed.scene.segment_reading import visible_segments
from convexmed.scene.spaces import Node
from ConvexSegLib.Controls import Actions, enableUnless, nodeSelector, section, toolButton
from ConvexSegLib.Logic import ConvexSegLogic
from ConvexSegLib.Nodes import segmentNames, shownVolumes
from ConvexSegLib.Presets import addStructure

_MOST_ROWS = 6
_BRUSH = "BrushRelativeDiameter"
# Percent of the screen. Slicer's own brush is so wide that a stroke spills out of most structures.
_BRUSH_STEP, _FIRST_BRUSH = 0.5, 1.0


class SeedsSection:
    def __init__(self, logic: ConvexSegLogic, act: Actions) -> None:
        self._logic, self._act = logic, act
        self._filled: tuple[Node, list[str]] = None, []
        self.box, form = section(_("2. Seeds"))
        self._makeEditor()
        tip = _("The segmentation that holds the strokes. Its hidden segments are not used.")
        self.seeds = nodeSelector("Segmentation", _("Select seeds"), tip, act(logic.selectSeeds))
        self.new = toolButton(_("New"), _("Start empty seeds for this image. The present ones are kept."))
        self.new.connect("clicked()", act(logic.newSeeds))
        self.add = toolButton(
            _("Add"),
            _("Add a segment for another structure. Double-click a name to change it."),
            ":/Icons/Add.png",
        )
        self.add.connect("clicked()", act(self._addSegment))
        self.remove = toolButton(_("Remove"), _("Remove the selected segment."), ":/Icons/Remove.png")
        self.remove.connect("clicked()", act(self._removeSegment))

        self.table = slicer.qMRMLSegmentsTableView()
        self.table.headerVisible = self.table.opacityColumnVisible = self.table.statusColumnVisible = False
        self.table.layerColumnVisible = self.table.filterBarVisible = False
        # A double click renames a segment, without changing what it does in Slicer's other tables.
        self.table.useTerminologySelectorSettingsKey = "ConvexSeg/UseTerminologySelector"
        self.table.useTerminologySelector = False
        self.table.selectionMode = qt.QAbstractItemView.SingleSelection
        self.table.setMRMLScene(slicer.mrmlScene)
        self.table.connect("selectionChanged(QItemSelection,QItemSelection)", self._onSelection)
        self.table.connect("segmentAboutToBeModified(QString)", self.editor, "saveStateForUndo()")

        self.tools = {
            "Paint": toolButton(_("Paint"), _("Paint in the selected segment (1). Esc stops."), beside=True),
            "Erase": toolButton(_("Erase"), _("Erase strokes (2). Esc stops."), beside=True),
        }
        for name, button in self.tools.items():
            button.checkable, button.icon = True, qt.QIcon(f":/Icons/{name}.png")
            button.connect("clicked(bool)", act(partial(self._useTool, name)))
        self.brush = qt.QSlider(qt.Qt.Horizontal)
        self.brush.minimum, self.brush.maximum, self.brush.pageStep = 1, 16, 1
        self.brush.toolTip = plain_tooltip(_("Brush size. Shift and the mouse wheel change it too."))
        self.brush.connect(
            "valueChanged(int)", act(lambda size: self._paint.setCommonParameter(_BRUSH, size * _BRUSH_STEP))
        )
        self.undo = toolButton(_("Undo"), _("Undo the last stroke (Z)."), ":/Icons/Medium/SlicerUndo.png")
        self.undo.connect("clicked()", act(self.editor.undo))
        self.redo = toolButton(_("Redo"), _("Redo the stroke (Y)."), ":/Icons/Medium/SlicerRedo.png")
        self.redo.connect("clicked()", act(self.editor.redo))
        size = qt.QLabel(_("Size:"))
        toolbar = row(
            *self.tools.values(), size, narrow(self.brush), self.undo, self.redo, stretch=(0, 0, 0, 1)
        )

        buttons = qt.QVBoxLayout()
        for button in (self.add, self.remove):
            buttons.addWidget(button)
        buttons.addStretch()
        buttons.setSpacing(2)
        segments = row(self.table)
        segments.layout().setAlignment(self.table, qt.Qt.AlignTop)
        segments.layout().addLayout(buttons)
        form.addRow(_("Seeds:"), row(self.seeds, self.new))
        form.addRow(plain_label(_("Paint inside each structure, and background round it.")))
        form.addRow(segments)
        form.addRow(toolbar)

    def _makeEditor(self) -> None:
        node = slicer.mrmlScene.GetSingletonNode("ConvexSeg", "vtkMRMLSegmentEditorNode")
        if node is None:
            node = slicer.vtkMRMLSegmentEditorNode()
            node.SetSingletonTag("ConvexSeg")
            node.SetSaveWithScene(False)
            slicer.mrmlScene.AddNode(node)
        self._node = node
        self.editor = slicer.qMRMLSegmentEditorWidget(self.box)
        self.editor.autoShowSourceVolumeNode = self.editor.unorderedEffectsVisible = False
        self.editor.maximumNumberOfUndoStates = 20
        self.editor.setEffectNameOrder(["Paint", "Erase"])
        # Left alone, its selectors move to another of the user's nodes when theirs is deleted.
        for name in ("SegmentationNodeComboBox", "SourceVolumeNodeComboBox"):
            slicer.util.findChild(self.editor, name).blockSignals(True)
        self.editor.setMRMLSegmentEditorNode(node)
        self.editor.setMRMLScene(slicer.mrmlScene)
        self._holder = qt.QWidget()  # never shown, whatever the section does with its children
        self.editor.setParent(self._holder)
        self._paint = self.editor.effectByName("Paint")
        self._history = [slicer.util.findChild(self.editor, name) for name in ("UndoButton", "RedoButton")]

    def fingerprint(self) -> Hashable:
        """It changes with what the editor's keyboard shortcuts can change."""
        return self._node.GetMTime(), self._paint.parameter(_BRUSH), tuple(b.enabled for b in self._history)

    def enter(self) -> None:
        self.editor.installKeyboardShortcuts()

    def exit(self) -> None:
        self.stopPainting()
        self.editor.uninstallKeyboardShortcuts()

    def stopPainting(self) -> None:
        self.editor.setActiveEffect(None)
        self.editor.removeViewObservations()

    def release(self) -> None:
        """Let go of the seeds before they are destroyed."""
        self.stopPainting()
        self.editor.setSegmentationNode(None)
        self.table.setSegmentationNode(None)
        self._filled = None, []

    def cleanup(self) -> None:
        self.exit()
        self.release()
        self.editor.setMRMLScene(None)
        self._holder.deleteLater()

    def refresh(self) -> None:
        image, seeds = self._logic.state.image, self._logic.state.seeds
        names = segmentNames(seeds)
        self.seeds.setCurrentNode(seeds)
        self._refreshEditor()
        if self._filled != (seeds, list(names)):
            self._filled = seeds, list(names)
            self._refillTables(seeds)
        selected = self.selectedSegment()
        self.table.setSelectedSegmentIDs([selected] if selected else [])
        view = self.table.tableWidget()
        rowHeight = view.rowHeight(0) or view.verticalHeader().defaultSectionSize
        self.table.setFixedHeight(min(max(len(names), 3), _MOST_ROWS) * rowHeight + 2 * view.frameWidth)

        noImage = _("Select an image first.") if image is None else ""
        noSeeds = noImage or (_("Select seeds first, or press New.") if seeds is None else "")
        noSegment = noSeeds or (_("Add a segment first.") if selected is None else "")
        enableUnless(self.new, noImage)
        enableUnless(self.add, noSeeds)
        for widget in (self.remove, self.brush, *self.tools.values()):
            enableUnless(widget, noSegment)
        for name, button in self.tools.items():
            button.checked = self._node.GetActiveEffectName() == name
        self.brush.value = round(self._paint.doubleParameter(_BRUSH) / _BRUSH_STEP)
        undo, redo = (button.enabled for button in self._history)
        enableUnless(self.undo, noSeeds or ("" if undo else _("There is nothing to undo.")))
        enableUnless(self.redo, noSeeds or ("" if redo else _("There is nothing to redo.")))

    def _refillTables(self, seeds: Node) -> None:
        """In Slicer's tables a row that has moved lacks its eye, and undoes the next renaming."""
        hidden, selected = slicer.util.findChild(self.editor, "SegmentsTableView"), self.selectedSegment()
        for table in (self.table, hidden):
            table.blockSignals(True)
            table.setSegmentationNode(None)
            table.setSegmentationNode(seeds)
            table.setSelectedSegmentIDs([selected] if selected else [])
            table.blockSignals(False)

    def _refreshEditor(self) -> None:
        image, seeds = self._logic.state.image, self._logic.state.seeds
        names = segmentNames(seeds)
        self.editor.setSegmentationNode(seeds)
        if seeds is not None and self.editor.sourceVolumeNode() is not image:
            self.editor.setSourceVolumeNode(image)
        if names and self.selectedSegment() is None:
            self.selectFirstSegment()
        if (image is None or not names) and self.editor.activeEffect() is not None:
            self.stopPainting()
        if not self._node.GetAttribute("ConvexSeg.HasBrush"):  # closing the scene resets the node
            self._node.SetAttribute("ConvexSeg.HasBrush", "1")
            self._paint.setCommonParameter(_BRUSH, _FIRST_BRUSH)
        # What cannot be seen is neither painted over nor erased, and a mask that cannot be seen is off.
        self._node.SetOverwriteMode(self._node.OverwriteVisibleSegments)
        self._node.SetSourceVolumeIntensityMask(False)
        allVisible = seeds is None or len(visible_segments(seeds)) == len(names)
        self.editor.effectByName("Erase").setParameter("EraseAllSegments", int(allVisible))

    def selectedSegment(self) -> str | None:
        selected = self._node.GetSelectedSegmentID()
        return selected if selected in segmentNames(self._logic.state.seeds) else None

    def selectFirstSegment(self) -> None:
        self.editor.setCurrentSegmentID(next(iter(segmentNames(self._logic.state.seeds)), ""))

    def _onSelection(self, *_selections: object) -> None:
        """It is also called while Slicer removes a row, when refreshing the table would crash it."""
        if not self._act.muted and (selected := self.table.selectedSegmentIDs()):
            self.editor.setCurrentSegmentID(selected[0])

    def _useTool(self, name: str, on: bool) -> None:
        self.editor.setActiveEffectByName(name if on else "")
        if on and not set(self._logic.request().volumes) & set(shownVolumes()):
            self.editor.showSourceVolumeInSliceViewers(True, True)

    def _addSegment(self) -> None:
        if settings := self._logic.settings:
            self.editor.saveStateForUndo()
            self.editor.setCurrentSegmentID(addStructure(settings))

    def _removeSegment(self) -> None:
        self.editor.saveStateForUndo()
        self._logic.state.seeds.GetSegmentation().RemoveSegment(self.selectedSegment())
