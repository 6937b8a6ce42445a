"""The choices that `register` and `track` offer, and sets of them for common jobs. Needs no Numba."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

METRICS = ("auto", "intensity", "mind")
STARTS = ("rigid", "affine", "none")
REGULARISERS = ("smooth", "tv")


@dataclass(frozen=True)
class RegistrationPreset:
    """`options` are keywords for `register`, or for `track` if `sequence`. `organs` asks for outlines."""

    title: str
    description: str
    options: Mapping[str, Any]
    organs: bool = False
    sequence: bool = False


REGISTRATION_PRESETS = {
    "automatic": RegistrationPreset(
        "Automatic", "Any two scans of the same anatomy. Finds out whether their intensities agree.", {}
    ),
    "prostate-mr-trus": RegistrationPreset(
        "Prostate MR to TRUS",
        "The TRUS is fixed and the MR moves. Outline the gland on both; the outlines drive the match.",
        {"metric": "mind"},
        organs=True,
    ),
    "different-modalities": RegistrationPreset(
        "Different modalities",
        "MR, CT or ultrasound to one another. Compares local structure and not brightness.",
        {"metric": "mind"},
    ),
    "same-modality": RegistrationPreset(
        "Same modality",
        "Two scans with the same contrast, such as a follow-up or two phases. Compares brightness.",
        {"metric": "intensity"},
    ),
    "sequence": RegistrationPreset(
        "Sequence", "Follows the motion through all frames, from the first.", {}, sequence=True
    ),
}
