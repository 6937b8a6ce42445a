"""The table and chart of volume against time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike
from vtkmodules.util.numpy_support import numpy_to_vtk

from convexmed.image import Segment
from convexmed.scene.nodes import add_node, companion
from convexmed.scene.spaces import Node


def write_volume_plot(
    owner: Node,
    sequence: Node,
    times: Sequence[str],
    segments: Sequence[Segment],
    volumes_ml: Mapping[int, ArrayLike],
) -> tuple[Node, Node]:
    """Fill and return the table and chart that belong to `owner`. `volumes_ml` is keyed by segment value."""
    scene, name = owner.GetScene(), f"{sequence.GetName()} volumes"
    table, chart = (
        companion(owner, "Table", "Table", name),
        companion(owner, "Chart", "PlotChart", f"{name} chart"),
    )
    for series in [chart.GetNthPlotSeriesNode(n) for n in range(chart.GetNumberOfPlotSeriesNodes())]:
        if series is not None and series.GetTableNode() is table:
            chart.RemovePlotSeriesNodeID(series.GetID())
            scene.RemoveNode(series)
    table.RemoveAllColumns()
    axis, instants = _time_axis(sequence, times)
    axis = _add_column(table, axis, instants)
    for segment in segments:
        if segment.value in volumes_ml:
            column = _add_column(table, f"{segment.title} (mL)", volumes_ml[segment.value])
            series = add_node(scene, "PlotSeries", column)
            series.SetAndObserveTableNodeID(table.GetID())
            series.SetXColumnName(axis)
            series.SetYColumnName(column)
            series.SetPlotType(series.PlotTypeScatter)
            series.SetColor(segment.color)
            chart.AddAndObservePlotSeriesNodeID(series.GetID())
    chart.SetTitle("Volume against time")
    chart.SetXAxisTitle(axis)
    chart.SetYAxisTitle("Volume (mL)")
    return table, chart


def _time_axis(sequence: Node, times: Sequence[str]) -> tuple[str, list[float]]:
    """The title and values of the axis. An index of words gives way to frame numbers."""
    try:
        values = [float(time) for time in times]
    except ValueError:
        return "frame", list(range(len(times)))
    title, unit = sequence.GetIndexName() or "time", sequence.GetIndexUnit()
    return f"{title} ({unit})" if unit else title, values


def _add_column(table: Node, title: str, values: ArrayLike) -> str:
    """Returns the column's title, numbered if it is taken."""
    title = " ".join(title.split())  # a tab or a line break would split it when the table is saved
    unique, number = title, 1
    while table.GetColumnIndex(unique) >= 0:
        number += 1
        unique = f"{title} {number}"
    column = numpy_to_vtk(np.asarray(values, float), deep=True)
    column.SetName(unique)
    table.AddColumn(column)
    return unique
