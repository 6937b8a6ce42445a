"""Sequence nodes, and the browsers that play them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import slicer

from convexmed.scene.spaces import Node


def _browsers(sequence: Node) -> list[Node]:
    nodes = sequence.GetScene().GetNodes()
    return [
        n
        for n in nodes
        if n.IsA("vtkMRMLSequenceBrowserNode") and n.IsSynchronizedSequenceNode(sequence, True)
    ]


def proxy_of(sequence: Node) -> Node:
    """The node that shows the sequence's current frame, or None."""
    return next((browser.GetProxyNode(sequence) for browser in _browsers(sequence)), None)


def browser_for(sequence: Node) -> Node:
    """The browser that plays the sequence, made if there is none."""
    for browser in _browsers(sequence):
        return browser
    scene, browser = sequence.GetScene(), slicer.vtkMRMLSequenceBrowserNode()
    browser.SetName(scene.GenerateUniqueName(f"{sequence.GetName()} browser"))
    scene.AddNode(browser)
    browser.SetAndObserveMasterSequenceNodeID(sequence.GetID())
    return browser


def write_sequence(
    sequence: Node, items: Iterable[Node], times: Sequence[str], *, like: Node, browser: Node
) -> Node:
    """Replace the items, index them as `like` does and play them in `browser`. Returns the proxy."""
    modifying = sequence.StartModify()
    sequence.RemoveAllDataNodes()
    sequence.SetIndexName(like.GetIndexName())
    sequence.SetIndexUnit(like.GetIndexUnit())
    sequence.SetIndexType(like.GetIndexType())
    sequence.SetNumericIndexValueTolerance(like.GetNumericIndexValueTolerance())
    for item, time in zip(items, times, strict=True):
        item.SetName(sequence.GetName())
        sequence.SetDataNodeAtValue(item, time)
    sequence.EndModify(modifying)

    for other in _browsers(sequence):
        if other is not browser:
            other.RemoveSynchronizedSequenceNode(sequence.GetID())
    browser.AddSynchronizedSequenceNode(sequence)
    current = sequence.GetNthDataNode(min(max(browser.GetSelectedItemNumber(), 0), len(times) - 1))
    proxy = browser.GetProxyNode(sequence) or browser.AddProxyNode(current, sequence)
    proxy.CopyContent(current)
    return proxy
