"""What all jobs on nodes have in common."""

from __future__ import annotations

from typing import Generic, TypeVar

from convexmed.errors import ConvexMedError
from convexmed.progress import ProgressCallback

Result = TypeVar("Result")


class Job(Generic[Result]):
    """Three steps: making the job copies its nodes, `compute` does the work, and `write` fills nodes.

    Only `compute` may leave the main thread. It touches no node, so the scene may change meanwhile.
    """

    _result: Result | None = None

    def compute(self, progress: ProgressCallback | None = None) -> Result:
        """Do the work. `progress` is called on this thread, and stops the job by raising `Cancelled`."""
        self._result = self._compute(progress)
        return self._result

    @property
    def result(self) -> Result:
        """What `compute` returned."""
        if self._result is None:
            raise ConvexMedError("The job has no result yet; call compute() first.")
        return self._result

    def _compute(self, progress: ProgressCallback | None) -> Result:
        raise NotImplementedError
