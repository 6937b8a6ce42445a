"""Segment names and priors for the paper's uses. The command line and the panel share them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from types import MappingProxyType

from convexmed.image import Image, LabelMap, Segment
from convexmed.segmentation.priors import Group, MinThickness, Order, Prior, Star

_BACKGROUND = "Background"


@dataclass(frozen=True)
class Preset:
    """`segments` ends with the background, and `priors` name their regions. It expects `images` images."""

    title: str
    description: str
    segments: tuple[Segment, ...]
    priors: tuple[Prior, ...] = ()
    smoothness: float = 1.0
    images: int = 1

    def name_seeds(self, seeds: Image) -> LabelMap:
        """The seeds with this preset's names and colours.

        A segment that already has one of the names keeps its value and colour; the rest go by value.
        """
        described = {s.value: s for s in (seeds.segments if isinstance(seeds, LabelMap) else ())}
        names = {s.name.casefold() for s in self.segments}
        named = {
            s.name.strip().casefold(): s for s in described.values() if s.name.strip().casefold() in names
        }
        taken = {s.value for s in named.values()}
        for segment in self.segments:
            if segment.name.casefold() not in named:
                # Where its value has another meaning, the segment stays empty, under an unused value.
                value = segment.value if segment.value not in taken else 2**31 + segment.value
                old = described.get(value, segment)
                described[value] = replace(old, value=value, name=segment.name, color=segment.color)
        return LabelMap(seeds.array, seeds.ijk_to_ras, tuple(described[value] for value in sorted(described)))


def _segments(*structures: tuple[str, str]) -> tuple[Segment, ...]:
    """Segments with the values 1, 2, … from names and hexadecimal colours, and then the background."""
    segments = []
    for value, (name, color) in enumerate([*structures, (_BACKGROUND, "7a5cd6")], 1):
        red, green, blue = (part / 255 for part in bytes.fromhex(color))
        segments.append(Segment(value, name, (red, green, blue)))
    return tuple(segments)


_GLAND = ("Peripheral zone", "Central zone")
_HEART_WALL = ("Myocardium", "Scar")

PRESETS = MappingProxyType(
    {
        "prostate-trus": Preset(
            "Prostate, TRUS",
            "The whole gland in ultrasound, as a star. Add its volume if you know it.",
            _segments(("Prostate", "e69e8c")),
            (Star("Prostate"),),
        ),
        "prostate-zones": Preset(
            "Prostate zones, MR",
            "The peripheral and central zones in T2 MR. The gland and the central zone are stars.",
            _segments(("Peripheral zone", "f1d691"), ("Central zone", "6fb8d2")),
            (Group(_GLAND), Star(_GLAND), Star("Central zone")),
        ),
        "carotid-wall": Preset(
            "Carotid wall",
            "The lumen, inside a wall at least 0.7 mm thick, in black-blood MR.",
            _segments(("Lumen", "d8654f"), ("Wall", "f1d691")),
            (Order("Lumen", "Wall"), MinThickness(0.7)),
        ),
        "left-ventricle": Preset(
            "Left ventricle",
            "The cavity, inside myocardium at least 2 mm thick. The right ventricle may stay unpainted.",
            _segments(("Right ventricle", "6fb8d2"), ("Myocardium", "80ae80"), ("Left ventricle", "d8654f")),
            (
                Order("Left ventricle", "Myocardium"),
                MinThickness(2.0),
                Star("Left ventricle"),
                Star(("Myocardium", "Left ventricle")),
            ),
        ),
        "cardiac-scar": Preset(
            "Cardiac scar",
            "Blood, inside a wall of myocardium and scar at least 2 mm thick, in late-enhancement MR.",
            _segments(("Blood", "d8654f"), ("Myocardium", "80ae80"), ("Scar", "f4d631")),
            (Order("Blood", _HEART_WALL), MinThickness(2.0), Group(_HEART_WALL), Star("Blood")),
        ),
        "compact-lesion": Preset(
            "Compact lesion",
            "One lesion without holes or outliers, as a star.",
            _segments(("Lesion", "90ee90")),
            (Star("Lesion"),),
        ),
        "two-image-lung": Preset(
            "Lungs in two images",
            "Both lungs, jointly in two aligned images such as proton and hyperpolarised gas MR.",
            _segments(("Right lung", "16c547"), ("Left lung", "c51963")),
            images=2,
        ),
    }
)
