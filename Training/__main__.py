"""Get the scans, train the network, and fit the convex model's weights on top of it."""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path

import torch

from convexmed.segmentation.learned.network import WEIGHTS
from Training.model import CuesAlone, Network
from Training.network import Stage, train
from Training.scenes import Extras
from Training.sources import gather
from Training.weights import fit

_SEED = 0
_ALL = Extras(
    embedded=0.1, phantoms=0.04, broad_brushes=0.15, echoing_glands=0.06, sparing=0.22, corrections=0.17
)
_TOUCHED = replace(_ALL, corrections=0.0, touched=0.3)
_STAGES = (
    Stage(0, 14200, 1, 0.2526, Extras()),
    Stage(14200, 19200, 0.3, 0.0794, Extras(embedded=0.2)),
    Stage(19200, 21600, 0.13, 0, Extras(embedded=0.13, phantoms=0.06, broad_brushes=0.22)),
    Stage(21600, 22000, 0.05, 0.6, _ALL),
    Stage(22000, 32000, 0.6, 0.35, _ALL),
    Stage(32000, 39000, 0.35, 0.195, _TOUCHED),
    Stage(39000, 46000, 0.195, 0, replace(_TOUCHED, echoing_glands=0.14, touched=0.22)),
)
_CUES_STAGE = Stage(0, 800, 1, 0, Extras())


def main() -> None:
    parser = argparse.ArgumentParser(prog="./run train", description=__doc__)
    parser.add_argument("folder", type=Path, help="where the scans and the checkpoints are kept")
    parser.add_argument(
        "--only",
        choices=["network", "weights", "cues"],
        help="do one part alone; cues fits the baseline, a weighted sum of the cues, into FOLDER/cues.npz",
    )
    options = parser.parse_args()
    folder = options.folder
    gather(folder)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(_SEED)
    if options.only == "cues":
        baseline = CuesAlone()
        train(baseline, _CUES_STAGE, _SEED, folder, folder / "cues.pt")
        baseline.export(folder / "cues.npz")
    if options.only in (None, "network"):
        network = Network()
        for stage in _STAGES:
            train(network, stage, _SEED, folder, folder / "network.pt")
        network.export(WEIGHTS)
    if options.only in (None, "weights"):
        fit(folder)


if __name__ == "__main__":
    main()
