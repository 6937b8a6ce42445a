"""Maps between the coordinate systems of a scene. They are copies, so any thread may use them."""

from __future__ import annotations

from collections.abc import Iterable
from functools import reduce
from typing import Any

import numpy as np
import slicer
from numpy.typing import ArrayLike
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkCollection, vtkPoints
from vtkmodules.vtkCommonMath import vtkMatrix4x4
from vtkmodules.vtkCommonTransforms import vtkGeneralTransform, vtkTransform

Node = Any
"""An MRML node. A transform node also stands for its children's coordinates, and None for the world's."""


def from_vtk_matrix(matrix: vtkMatrix4x4) -> np.ndarray:
    return np.array([[matrix.GetElement(row, column) for column in range(4)] for row in range(4)])


def to_vtk_matrix(matrix: np.ndarray) -> vtkMatrix4x4:
    result = vtkMatrix4x4()
    result.DeepCopy(np.ravel(matrix).tolist())
    return result


def ancestors(node: Node) -> list[Node]:
    """The transform nodes above `node`, its parent first."""
    chain: list[Node] = []
    while (node := node.GetParentTransformNode()) is not None and node not in chain:
        chain.append(node)
    return chain


def unwarped_space(node: Node) -> Node:
    """The coordinate system nearest the world that `node` reaches by linear transforms alone."""
    return next((parent for parent in ancestors(node) if not parent.IsLinear()), None)


class Chain:
    """Steps applied first to last, each a 4×4 matrix or a VTK warp that no node holds."""

    def __init__(self, *steps: Any) -> None:
        self.steps: list[Any] = []
        for step in steps:
            if isinstance(step, np.ndarray) and self.steps and isinstance(self.steps[-1], np.ndarray):
                step = step @ self.steps.pop()
            self.steps.append(step)

    @classmethod
    def between(cls, source: Node, target: Node) -> Chain:
        """The map from the coordinate system `source` to `target`. What they share cancels exactly."""
        up, down = ([] if space is None else [space, *ancestors(space)] for space in (source, target))
        return cls.through(
            [node.GetTransformToParent() for node in up if node not in down]
            + [node.GetTransformFromParent() for node in reversed(down) if node not in up]
        )

    @classmethod
    def through(cls, transforms: Iterable[Any]) -> Chain:
        """A copy of VTK transforms, applied first to last."""
        steps = []
        for transform in transforms:
            parts: Any = vtkCollection()
            slicer.vtkMRMLTransformNode.FlattenGeneralTransform(parts, transform)
            for part in parts:
                part.Update()  # an inverse is filled in only now
                if part.IsA("vtkHomogeneousTransform"):
                    steps.append(from_vtk_matrix(part.GetMatrix()))
                else:
                    steps.append(type(part)())
                    slicer.vtkMRMLTransformNode.DeepCopyTransform(steps[-1], part)
        return cls(*steps)

    @property
    def matrix(self) -> np.ndarray | None:
        """The whole map as one matrix, or None where it is not linear."""
        if all(isinstance(step, np.ndarray) for step in self.steps):
            return reduce(np.matmul, self.steps, np.eye(4))
        return None

    def then(self, other: Chain) -> Chain:
        return Chain(*self.steps, *other.steps)

    def inverse(self) -> Chain:
        steps: list[Any] = []
        for step in reversed(self.steps):
            if isinstance(step, np.ndarray):
                steps.append(np.linalg.inv(step))
            else:
                steps.append(type(step)())
                steps[-1].DeepCopy(step)
                steps[-1].Inverse()
        return Chain(*steps)

    def to_vtk(self) -> Any:
        if (matrix := self.matrix) is not None:
            linear = vtkTransform()
            linear.SetMatrix(to_vtk_matrix(matrix))
            return linear
        general = vtkGeneralTransform()
        general.PostMultiply()
        for step in self.steps:
            general.Concatenate(Chain(step).to_vtk() if isinstance(step, np.ndarray) else step)
        return general

    def __call__(self, points: ArrayLike) -> np.ndarray:
        """Where points, given as (n, 3), go."""
        places = np.array(points, float).reshape(-1, 3)
        if (matrix := self.matrix) is not None:
            return places @ matrix[:3, :3].T + matrix[:3, 3]
        before, after = vtkPoints(), vtkPoints()
        before.SetData(numpy_to_vtk(places, deep=True))
        after.SetDataTypeToDouble()
        self.to_vtk().TransformPoints(before, after)
        return vtk_to_numpy(after.GetData()).reshape(-1, 3).copy()
