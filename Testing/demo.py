"""Segments and registers a real chest CT in a Slicer scene, and saves the scene and pictures of it."""

import argparse
import os
import sys
import tempfile
from functools import cache
from importlib.resources import files
from itertools import pairwise
from pathlib import Path

import numpy as np
import slicer
from scipy.ndimage import map_coordinates

import convexmed
from convexmed import preview
from convexmed.progress import COMPILING
from convexmed.scene import RegistrationJob, place_under, segment, world_points
from Testing.scene.headless import add_points, add_segmentation, add_volume, new_scene

CENTRE = (0.0, -40.0, -130.0)


def coronal(*corners):
    return [(r, CENTRE[1], s) for r, s in corners]


def axial(*corners):
    return [(r, a, CENTRE[2]) for r, a in corners]


# Simulated brush strokes on two slices, as their corners in millimetres.
STROKES = {
    "right lung": [coronal((55, -60), (90, -130), (105, -200)), axial((55, 45), (90, -40), (60, -85))],
    "left lung": [coronal((-60, -60), (-100, -130), (-115, -220)), axial((-70, 40), (-100, -40), (-70, -90))],
    "background": [
        coronal((140, -30), (155, -200), (155, -310), (-168, -310), (-165, -200), (-145, -30)),
        coronal((-14, -180), (-14, -290)),
        axial((0, 105), (130, 70), (160, -40), (90, -135), (-100, -135), (-165, -40), (-135, 70), (0, 105)),
    ],
}
BRUSH_RADIUS_MM = 5.0
AIR = -1024
COLOURS = {"right lung": (0.95, 0.6, 0.2), "left lung": (0.25, 0.7, 0.95), "background": (0.6, 0.6, 0.6)}


def voxel_positions(grid):
    return grid.to_ras(np.moveaxis(np.indices(grid.shape), 0, -1))


def painted(strokes, where):
    mask = np.zeros(where.shape[:3], bool)
    for stroke in strokes:
        for start, end in pairwise(np.array(stroke, float)):
            along = np.clip((where - start) @ (end - start) / np.sum((end - start) ** 2), 0, 1)
            mask |= (
                np.linalg.norm(where - start - along[..., None] * (end - start), axis=-1) < BRUSH_RADIUS_MM
            )
    return mask


def breathed(where):
    """A known deformation: the place in the CT whose anatomy the simulated second scan shows at `where`."""
    weight = np.exp(-np.sum(((where - (0, -30, -220)) / (170, 130, 110)) ** 2, axis=-1, keepdims=True))
    return where + (6, -4, 0) + weight * (0, 10, -22)


@cache
def say_once(message):
    print(f"  {message} ...", flush=True)


def say_when_compiling(fraction, message):
    if message == COMPILING:
        say_once(message)


def segment_lungs(scene, ct, volume, folder):
    print("Segmenting the lungs of slicerio's chest CT from simulated strokes", flush=True)
    where = voxel_positions(ct.grid)
    masks = {name: painted(strokes, where) for name, strokes in STROKES.items()}
    seeds = add_segmentation(scene, masks, ct.ijk_to_ras, "Simulated strokes")
    for n, name in enumerate(masks):
        seeds.GetSegmentation().GetNthSegment(n).SetColor(COLOURS[name])
    lungs, result = segment(volume, seeds, progress=say_when_compiling)
    lungs.SetName("Lungs")
    lungs.CreateClosedSurfaceRepresentation()
    lungs.GetDisplayNode().SetOpacity2DFill(0.15)
    lungs.GetDisplayNode().SetOpacity3D(0.5)

    shipped = convexmed.read_labels(files("slicerio") / "data" / "Segmentation.seg.nrrd")
    for structure in result.structures:
        ours = result.labels.array == structure.value
        theirs = shipped.array == next(s.value for s in shipped.segments if s.name == structure.name)
        dice = 2 * np.sum(ours & theirs) / (ours.sum() + theirs.sum())
        print(f"  {structure.name}: {structure.volume_ml:.0f} mL, Dice {dice:.3f} with slicerio's labels")
    for sentence in (result.certificate.in_words(), *result.notes):
        print(f"  {sentence}")
    (folder / "segmentation.png").write_bytes(preview.contour_png(ct, result.labels))
    return result.labels


def register_breath(scene, ct, volume, lungs, folder):
    print("Registering a copy of the CT that a known, simulated breath has deformed", flush=True)
    where = voxel_positions(ct.grid)
    index = np.moveaxis(ct.grid.to_index(breathed(where)), -1, 0)
    second = convexmed.Image(map_coordinates(ct.array, index, order=1, mode="nearest"), ct.ijk_to_ras)
    moving = add_volume(scene, second.array, ct.ijk_to_ras, "Simulated breath")
    show_ct(moving)
    start = np.random.default_rng(0).choice(where[lungs.array > 0], 40, replace=False)
    targets = add_points(scene, start, "Targets")
    targets.CreateDefaultDisplayNodes()
    targets.GetDisplayNode().SetPointLabelsVisibility(False)

    job = RegistrationJob(volume, moving, warp=True, volume_change=True)
    result = job.compute(say_when_compiling)
    place_under(job.write(), [moving, targets])
    job.write_warped()
    job.write_volume_change()
    before, after = (np.linalg.norm(p - breathed(start), axis=1) for p in (start, world_points(targets)))
    print(f"  mean error at the targets: {before.mean():.1f} mm before, {after.mean():.1f} mm after")
    for note in result.notes:
        print(f"  {note}")
    (folder / "registration-before.png").write_bytes(preview.checkerboard_png(ct, second, lungs))
    warped = result.transform.warp(second, ct.grid, outside=AIR)
    (folder / "registration-after.png").write_bytes(preview.checkerboard_png(ct, warped, lungs))
    return moving


def show_ct(volume):
    volume.GetDisplayNode().SetAutoWindowLevel(False)
    volume.GetDisplayNode().SetWindowLevel(1400, -400)


def arrange_views(scene, volume, moving):
    """Slices through the strokes, the registered scan ready to fade in, and the lungs from the front."""
    slicer.vtkMRMLSliceNode.AddDefaultSliceOrientationPresets(scene)
    for name, orientation in (("Red", "Axial"), ("Green", "Coronal"), ("Yellow", "Sagittal")):
        view = scene.CreateNodeByClass("vtkMRMLSliceNode")
        view.UnRegister(None)
        view.SetName(name)
        view.SetLayoutName(name)
        view.SetLayoutLabel(name[0])
        view.SetLayoutColor(getattr(view, f"Get{name}Color")())
        view.SetOrientation(orientation)
        view.SetFieldOfView(400, 400, 1)
        view.JumpSliceByCentering(90 if name == "Yellow" else CENTRE[0], *CENTRE[1:])
        layers = slicer.vtkMRMLSliceCompositeNode()
        layers.SetLayoutName(name)
        layers.SetBackgroundVolumeID(volume.GetID())
        layers.SetForegroundVolumeID(moving.GetID())
        scene.AddNode(view)
        scene.AddNode(layers)
    view, camera = slicer.vtkMRMLViewNode(), slicer.vtkMRMLCameraNode()
    view.SetBoxVisible(False)
    view.SetAxisLabelsVisible(False)
    view.SetLayoutLabel("1")
    camera.SetFocalPoint(CENTRE)
    camera.SetPosition(np.add(CENTRE, (0, 750, 0)).tolist())
    camera.SetViewUp((0, 0, 1))
    for node in (view, camera):
        node.SetLayoutName("1")
        scene.AddNode(node)


def save(scene, path):
    with tempfile.TemporaryDirectory(dir=path.parent) as staging:
        if not scene.WriteToMRB(os.path.join(staging, path.name)):
            sys.exit(f"Slicer could not write {path}.")
        os.replace(os.path.join(staging, path.name), path)


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="./run demo", description=__doc__)
    parser.add_argument(
        "-o", "--output", metavar="DIR", type=Path, default=Path("demo-output"), help="default: demo-output"
    )
    folder = parser.parse_args(arguments).output.resolve()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        parser.error(f"cannot write to {folder} ({error.strerror}); choose another folder with -o.")

    scene = new_scene()
    ct = convexmed.read_image(files("slicerio") / "data" / "CTChest4.nrrd")
    ct = convexmed.Image(np.maximum(ct.array, AIR), ct.ijk_to_ras)  # the scanner's padding is shown as air
    volume = add_volume(scene, ct.array, ct.ijk_to_ras, "Chest CT")
    show_ct(volume)
    lungs = segment_lungs(scene, ct, volume, folder)
    arrange_views(scene, volume, register_breath(scene, ct, volume, lungs, folder))
    save(scene, folder / "demo.mrb")
    print(f"Wrote demo.mrb, which opens in 3D Slicer, and three PNG pictures to {folder}")


if __name__ == "__main__":
    main()
