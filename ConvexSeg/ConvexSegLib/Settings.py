"""The parameter nodes: one for what the panel shows, and one for each set of seeds."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any

import slicer
from slicer.i18n import tr as _

from convexmed.desktop import open_parameters
from convexmed.desktop.state import interaction_node, is_placing
from convexmed.scene.nodes import add_node, set_parent
from convexmed.scene.spaces import Node
from ConvexSegLib.Nodes import removeNode
from ConvexSegLib.Priors import AXIS, PriorEntry

VERSION = 1
PANEL, EFFECT = "panel", "effect"
GENERAL = "general"

_OWNER = "ConvexSeg.SettingsOf"


class _Field:
    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name


class _Value(_Field):
    """A parameter, stored as JSON."""

    def __init__(self, default: Any) -> None:
        self._default = json.dumps(default)

    def __get__(self, settings: Any, owner: type) -> Any:
        return json.loads(settings.node.GetParameter(self.name) or self._default)

    def __set__(self, settings: Any, value: Any) -> None:
        settings.node.SetParameter(self.name, json.dumps(value))


class _Reference(_Field):
    def __get__(self, settings: Any, owner: type) -> Node:
        return settings.node.GetNodeReference(self.name)

    def __set__(self, settings: Any, node: Node) -> None:
        settings.node.SetNodeReferenceID(self.name, None if node is None else node.GetID())


class _References(_Field):
    def __get__(self, settings: Any, owner: type) -> list[Node]:
        count = settings.node.GetNumberOfNodeReferences(self.name)
        nodes = (settings.node.GetNthNodeReference(self.name, n) for n in range(count))
        return [node for node in nodes if node is not None]

    def __set__(self, settings: Any, nodes: list[Node]) -> None:
        with slicer.util.NodeModify(settings.node):
            settings.node.RemoveNodeReferenceIDs(self.name)
            for node in nodes:
                settings.node.AddNodeReferenceID(self.name, node.GetID())


class PanelState:
    """Which image and seeds the panel works on, and how it shows the preview."""

    image = _Reference()
    seeds = _Reference()
    preset = _Value(GENERAL)
    livePreview = _Value(True)
    show3D = _Value(False)

    def __init__(self, node: Node) -> None:
        self.node = node


class Settings:
    """All that belongs to one set of seeds, so that going to another image and back loses nothing.

    It keeps no copy of any value: the node is the only truth. Segments are given by ID.
    """

    seeds = _Reference()
    image = _Reference()
    furtherImages = _References()
    preset = _Value(None)
    background = _Value(None)
    smoothness = _Value(1.0)
    denoise = _Value(0.0)
    coupling = _Value(1.0)
    mask = _Reference()
    maskSegments = _Value([])
    barrier = _Reference()
    barrierSegments = _Value([])
    output = _Reference()
    writeFurther = _Value(False)
    autoUpdate = _Value(True)
    furtherOutputs = _References()
    priorEntries = _Value([])

    def __init__(self, node: Node) -> None:
        self.node = node

    @classmethod
    def of(cls, seeds: Node, owner: str = PANEL) -> Settings | None:
        """The settings that the panel, or the effect, has for these seeds."""
        found = (each for each in cls.all(owner) if seeds is not None and each.seeds is seeds)
        settings = next(found, None)
        return settings and open_parameters(settings.node, cls, VERSION)

    @classmethod
    def create(cls, seeds: Node, owner: str = PANEL) -> Settings:
        for orphan in [each for each in cls.all(owner) if each.seeds is None]:
            orphan.remove()
        node = add_node(slicer.mrmlScene, "ScriptedModule", "ConvexSeg settings")
        node.SetAttribute(_OWNER, owner)
        settings = open_parameters(node, cls, VERSION)
        settings.seeds = seeds
        return settings

    @classmethod
    def all(cls, owner: str = PANEL) -> Iterator[Settings]:
        """The newest first."""
        for node in reversed(slicer.util.getNodesByClass("vtkMRMLScriptedModuleNode")):
            if node.GetAttribute(_OWNER) == owner:
                yield cls(node)

    def remove(self) -> None:
        for entry in self.priors:
            self.removePrior(entry.key)
        removeNode(self.node)

    @property
    def priors(self) -> list[PriorEntry]:
        return [
            PriorEntry(**fields | {"region": tuple(fields["region"]), "outer": tuple(fields["outer"])})
            for fields in self.priorEntries
        ]

    def prior(self, key: int) -> PriorEntry:
        return next(entry for entry in self.priors if entry.key == key)

    def addPrior(self, entry: PriorEntry) -> int:
        """Returns the entry's key."""
        key = 1 + max((other.key for other in self.priors), default=0)
        self.priorEntries = [*self.priorEntries, asdict(replace(entry, key=key))]
        return key

    def changePrior(self, key: int, **changes: Any) -> None:
        """A prior that was changed is the user's, and the next preset leaves it alone."""
        changed = replace(self.prior(key), fromPreset=False, **changes)
        self.priorEntries = [asdict(changed if entry.key == key else entry) for entry in self.priors]

    def removePrior(self, key: int) -> None:
        removeNode(self.markups(key))
        self.priorEntries = [asdict(entry) for entry in self.priors if entry.key != key]

    def markups(self, key: int) -> Node:
        """The node with a star's centre or the symmetry axis, if there is one."""
        return self.node.GetNodeReference(f"markups{key}")

    def ensureMarkups(self, key: int) -> Node:
        if (node := self.markups(key)) is not None:
            return node
        if self.prior(key).kind == AXIS:
            node = add_node(slicer.mrmlScene, "MarkupsLine", _("Symmetry axis"))
        else:
            node = add_node(slicer.mrmlScene, "MarkupsFiducial", _("Star centre"))
            node.SetMaximumNumberOfControlPoints(1)
        set_parent(node, self.seeds.GetParentTransformNode())
        node.CreateDefaultDisplayNodes()
        display = node.GetDisplayNode()
        display.SetSelectedColor(1.0, 0.85, 0.1)
        display.SetGlyphScale(4)
        display.SetPointLabelsVisibility(False)
        display.SetPropertiesLabelVisibility(False)
        self.node.SetNodeReferenceID(f"markups{key}", node.GetID())
        self.changePrior(key)
        return node

    def showMarkups(self, visible: bool) -> None:
        for entry in self.priors:
            if (node := self.markups(entry.key)) is not None:
                node.SetDisplayVisibility(visible)
                if not visible and is_placing(node):
                    interaction_node().SwitchToViewTransformMode()
