"""Labelled scans to practise on: made up, real, or made-up lesions in real scans."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from convexmed.solvers.filters import gaussian
from Training import imaging
from Training.anatomy import Anatomy, Kind
from Training.library import Library, Scan
from Training.space import Space

_LONGEST_SIDE = 104
# Most scenes are at least this wide, or their extent would give away how small their structure is.
_USUAL_SIDE = 60


@dataclass(frozen=True, eq=False)
class Scene:
    """`main` are the labels of the structures that the scene was made for. A pixel is 1 wide."""

    image: np.ndarray
    labels: np.ndarray
    spacing: np.ndarray
    main: list[int]
    invertible: bool = True


@dataclass(frozen=True)
class Extras:
    """The shares of what only the later stages of the training practise."""

    embedded: float = 0.0
    phantoms: float = 0.0
    broad_brushes: float = 0.0
    echoing_glands: float = 0.0
    sparing: float = 0.0
    corrections: float = 0.0
    touched: float = 0.0


@dataclass(frozen=True)
class _Slicing:
    """Slices of a `thickness`, each the mean of `layers` thinner ones."""

    thickness: float
    layers: int

    @classmethod
    def draw(cls, rng: np.random.Generator, radius: float) -> _Slicing:
        thickness = float(np.exp(rng.uniform(0.3, 2.2))) if rng.random() < 0.45 else 1.0
        thickness = max(min(thickness, 0.6 * radius), 1.0)
        return cls(thickness, 1 if thickness < 1.6 else 3)

    def space(self, rng: np.random.Generator, sides: np.ndarray) -> Space:
        shape = np.clip(sides, 28, _LONGEST_SIDE).astype(int)
        shape[0] = max(round(shape[0] / self.thickness), 5) * self.layers
        return Space(rng, tuple(shape), np.array([self.thickness / self.layers, 1, 1]))

    def scene(
        self,
        space: Space,
        image: np.ndarray,
        labels: np.ndarray,
        main: list[int],
        radius: float,
        severity: float,
    ) -> Scene:
        rng = space.rng
        image = image.reshape(-1, self.layers, *image.shape[1:]).mean(axis=1)
        labels = labels[self.layers // 2 :: self.layers].copy()
        if self.thickness > 3 and space.often(0.25):
            # The patient breathes between slices.
            for z, shift in enumerate(np.rint(rng.normal(0, 0.8, (len(image), 2))).astype(int)):
                image[z], labels[z] = np.roll(image[z], shift, (0, 1)), np.roll(labels[z], shift, (0, 1))
        space = Space(rng, image.shape, np.array([self.thickness, 1, 1]))
        contrast = _contrast(image, np.isin(labels, main))
        image = (image - image.mean()) / contrast
        return Scene(imaging.flawed(space, image, radius, 1.0, severity), labels, space.spacing, main)


def _contrast(image: np.ndarray, region: np.ndarray) -> float:
    """The typical step in brightness across a region's boundary."""
    crossing = region[:, 3:] != region[:, :-3]
    steps = np.abs(image[:, 3:][crossing] - image[:, :-3][crossing])
    return max(float(np.median(steps)) if steps.size else 0.0, 0.1 * float(image.std()), 1e-6)


def _size(rng: np.random.Generator) -> float:
    return float(np.exp(rng.uniform(np.log(4.5), np.log(28))))


def _least_side(rng: np.random.Generator) -> float:
    return _USUAL_SIDE if rng.random() < 0.75 else 0.0


def _tomogram(slicing: _Slicing, space: Space, anatomy: Anatomy, radius: float) -> Scene:
    image = imaging.brightness(space, anatomy.tissues, radius)
    if space.often(0.15):
        image += space.between(0.1, 0.5) * imaging.clutter(space, radius)
    if space.often(0.5):
        image = gaussian(image, space.between(0.4, 0.9) / space.spacing)
    return slicing.scene(space, image, anatomy.labels, anatomy.main, radius, 1.0)


def made_up(rng: np.random.Generator) -> Scene:
    radius = _size(rng)
    slicing = _Slicing.draw(rng, radius)
    space = slicing.space(rng, np.maximum(radius * rng.uniform(2.5, 7, 3) + 14, _least_side(rng)))
    if space.often(0.93):
        return _tomogram(slicing, space, Anatomy(space, radius), radius)
    plain = Anatomy(space, radius, crowded=False, kind="gland" if space.often(0.4) else "any")
    image = rng.normal(size=256).astype(np.float32).take(plain.labels)
    return slicing.scene(space, image, plain.labels, plain.main, radius, 1.0)


def short_axis(rng: np.random.Generator) -> Scene:
    """A ventricle in a stack of thick slices that barely covers it."""
    radius = rng.uniform(13, 26)
    slicing = _Slicing(radius * rng.uniform(0.2, 0.42), 3)
    space = slicing.space(rng, radius * rng.uniform((2.2, 4, 4), (4, 6, 6)))
    return _tomogram(slicing, space, Anatomy(space, radius, kind="ventricle"), radius)


def sonogram(rng: np.random.Generator) -> Scene:
    kind: Kind = "gland" if rng.random() < 0.75 else "any"
    radius, slicing = rng.uniform(13, 28) if kind == "gland" else _size(rng), _Slicing(1.0, 1)
    sides = radius * rng.uniform(2.5, 4.2, 3)
    space = slicing.space(rng, sides if kind == "gland" else np.maximum(1.5 * sides, _least_side(rng)))
    anatomy = Anatomy(space, radius, kind=kind)
    image = imaging.brightness(space, anatomy.tissues, radius)
    # Most structures are a little darker than what surrounds them, and parts of their rim are unseen.
    inside = anatomy.labels == anatomy.main[0]
    image += inside * np.float32(rng.normal(-0.4, 0.5))
    if space.often(0.6) and inside.any():
        around = gaussian(inside, [0.15 * radius + 1] * 3) * ~inside
        image = space.between(0.15, 0.6) * (image - inside * (image[inside].mean() - image[~inside].mean()))
        image += (rng.uniform(0.5, 3) * around - rng.uniform(0, 0.5) * inside) * (
            1 + 0.7 * space.field(0.5 * radius)
        )
    image = imaging.ultrasound(space, image.astype(np.float32), radius)
    return slicing.scene(space, image, anatomy.labels, anatomy.main, radius, 0.3)


def echoing_gland(rng: np.random.Generator) -> Scene:
    """A gland in ultrasound whose middle may echo as much as the fat round it, and its outer zone less."""
    radius, slicing = rng.uniform(14, 30), _Slicing(1.0, 1)
    space = slicing.space(rng, radius * rng.uniform(2.4, 4.2, 3))
    anatomy = Anatomy(space, radius, kind="gland")
    inside = anatomy.labels == anatomy.main[0]
    image = imaging.brightness(space, anatomy.tissues, radius)
    if inside.any():
        image -= inside * (image[inside].mean() - image[~inside].mean())
    image *= np.float32(space.between(0.1, 0.5) / (image.std() + 1e-6))
    depth = gaussian(inside, [rng.uniform(0.2, 0.45) * radius] * 3)
    depth = depth / (depth.max() + 1e-6) + space.between(0.03, 0.15) * space.field(0.4 * radius)
    core = np.clip((depth - rng.uniform(0.5, 0.85)) / space.between(0.05, 0.4), 0, 1)
    fat = gaussian(inside, [0.15 * radius + 1] * 3) * ~inside * (1 + 0.8 * space.field(0.5 * radius))
    image += rng.uniform(0.3, 3) * fat + inside * (rng.uniform(-0.3, 1.6) * core - rng.uniform(0.1, 0.8))
    image = imaging.ultrasound(space, image.astype(np.float32), radius)
    return replace(slicing.scene(space, image, anatomy.labels, anatomy.main, radius, 0.3), invertible=False)


def _view(
    scan: Scan, rng: np.random.Generator, middle: np.ndarray, sides: np.ndarray, pixel: float, radius: float
) -> tuple[_Slicing, Space, np.ndarray | None, np.ndarray]:
    """A scan round a point, in pixels of the given size and no larger than the scan itself."""
    turn, native = scan.turn(rng), scan.spacing[0] / pixel
    slicing = _Slicing(native, 1) if native > 1.6 else _Slicing.draw(rng, radius)
    low = np.maximum(middle - sides / 2, 0)
    high = np.minimum(middle + sides / 2, np.subtract(scan.labels.shape, 1) * scan.spacing)
    space = slicing.space(rng, (high - low)[np.abs(turn).argmax(axis=0)] / pixel)
    return slicing, space, *scan.view(turn * space.spacing * pixel, (low + high) / 2, space.shape)


def real(rng: np.random.Generator, library: Library) -> Scene:
    scan = library.labelled(rng)
    odds = np.sqrt([radius for *_, radius in scan.structures])
    label, middle, sides, radius = scan.structures[rng.choice(len(odds), p=odds / odds.sum())]
    pixel = max(
        scan.spacing[2], radius / _size(rng) / 1.2, sides.max() / _LONGEST_SIDE / rng.uniform(0.7, 1.2)
    )
    sides = np.maximum(sides + radius * rng.uniform(1.5, 5) + 16 * pixel, _least_side(rng) * pixel)
    radius /= pixel
    slicing, space, image, labels = _view(scan, rng, middle, sides, pixel, radius)
    labels, label = np.maximum(labels, 1) - 1, label - 1
    severity = 0.45
    if image is None:
        image, severity = imaging.brightness(space, labels, radius), 0.8
        image += (
            space.between(0.2, 1)
            * imaging.brightness(space, Anatomy(space, radius).tissues, radius)
            * (labels == 0)
        )
    else:
        image = _in_other_contrast(space, image, labels, label, radius)
    if radius > 8 and space.often(0.08):
        image, severity = imaging.ultrasound(space, image, radius), 0.3
    return slicing.scene(space, image, labels, [label], radius, severity)


def _in_other_contrast(
    space: Space, image: np.ndarray, labels: np.ndarray, label: int, radius: float
) -> np.ndarray:
    rng = space.rng
    if space.often(0.5):
        knots = np.quantile(image[::2, ::3, ::3], np.linspace(0, 1, 7))
        gains = np.exp(rng.normal(0, 0.6, 6)) * (rng.choice([-1, 1, 1], 6) if space.often(0.25) else 1)
        spans = np.diff(knots) ** rng.uniform(0.3, 1)
        image = np.interp(image, knots, np.r_[0, np.cumsum(gains * spans)]).astype(np.float32)
    if space.often(0.3):
        shifts = rng.normal(0, 0.7, labels.max() + 1) * _contrast(image, labels == label)
        image = image + gaussian(
            shifts.astype(np.float32).take(labels), space.between(0.6, 1.2) / space.spacing
        )
    return image


def implanted(rng: np.random.Generator, library: Library) -> Scene:
    """A made-up structure among real tissue."""
    scan, radius = library.real(rng), _size(rng)
    assert scan.image is not None
    places = rng.uniform(0.2, 0.8, (5, 3)) * scan.image.shape
    middle = places[scan.image[tuple(places.astype(int).T)].argsort()[-2]] * scan.spacing
    pixel = scan.spacing[2] * rng.uniform(1, 1.5)
    radius = max(min(radius, 0.2 * np.median(scan.image.shape * scan.spacing) / pixel), 3.0)
    sides = np.maximum(radius * rng.uniform(3, 6, 3) + 14, _least_side(rng)) * pixel
    slicing, space, image, _ = _view(scan, rng, middle, sides, pixel, radius)
    assert image is not None
    faint = space.often(0.35)
    anatomy = Anatomy(space, radius, crowded=False, kind="gland" if faint and space.often(0.6) else "any")
    cover = gaussian(anatomy.tissues > 0, space.between(0.5, 1.5) / space.spacing)
    beneath = image[cover > 0.1] if cover.max() > 0.1 else image
    middle_grey = np.median(beneath)
    spread = max(1.5 * np.median(np.abs(beneath - middle_grey)), 0.1 * image.std()) * space.between(0.7, 2.5)
    tissue = gaussian(imaging.brightness(space, anatomy.tissues, radius), 0.7 / space.spacing)
    detail = np.clip(image - gaussian(image, 1.2 / space.spacing), -0.3 * spread, 0.3 * spread)
    image += (
        cover
        * (rng.uniform(0.15, 0.6) if faint else rng.uniform(0.75, 1))
        * (middle_grey + spread * tissue + detail - image)
    )
    return slicing.scene(space, image, anatomy.labels, anatomy.main, radius, 0.5)


def embedded(rng: np.random.Generator, library: Library | None) -> Scene:
    """A small structure deep in a body whose own outline is far plainer, as a nucleus lies in the brain."""
    radius = float(np.exp(rng.uniform(np.log(3), np.log(10))))
    sides = rng.uniform(_USUAL_SIDE, 88, 3)
    if library is not None and rng.random() < 0.5:
        scan = library.labelled(rng)
        label, middle, _, size = scan.structures[rng.integers(len(scan.structures))]
        pixel = max(scan.spacing[2], size / radius)
        radius = size / pixel
        slicing, space, image, labels = _view(scan, rng, middle, sides * pixel, pixel, radius)
        labels, main = np.maximum(labels, 1) - 1, [label - 1]
        if image is not None:
            return slicing.scene(space, image, labels, main, radius, 0.45)
        image, body = imaging.brightness(space, labels, radius), labels > 0
    else:
        slicing = _Slicing.draw(rng, radius)
        space = slicing.space(rng, sides)
        anatomy = Anatomy(space, radius, crowded=space.often(0.85))
        image, labels, main = imaging.brightness(space, anatomy.tissues, radius), anatomy.labels, anatomy.main
        body = np.zeros(space.shape, bool)
    reach = rng.uniform(2.2 * radius + 6, 46, 3)
    height = sum(
        np.square((axis - rng.normal(0, 0.25) * r) / r) for axis, r in zip(space.axes(), reach, strict=True)
    )
    body |= (height + 0.15 * space.field(6.0) < 1) | np.isin(labels, main)
    image = image / _contrast(image, np.isin(labels, main)) + space.between(0.1, 0.6) * imaging.clutter(
        space, 12
    )
    image += space.between(0.2, 0.9) * space.white()
    outside = np.median(image[body]) - space.between(3, 20)
    shell = gaussian(body, [1.2] * 3) * ~body * (space.between(10, 80) if space.often(0.4) else 0)
    image = np.where(body, image, outside + shell).astype(np.float32)
    return slicing.scene(space, image, labels * body, main, radius, 0.4)


def phantom(rng: np.random.Generator) -> Scene:
    """A few structures of even brightness, with sharp edges and little noise."""
    radius = _size(rng)
    slicing = _Slicing(_Slicing.draw(rng, radius).thickness, 1)
    space = slicing.space(rng, radius * rng.uniform(3, 7, 3) + 14)
    anatomy = Anatomy(space, radius, crowded=space.often(0.7), kind="gland" if space.often(0.5) else "any")
    image = rng.normal(size=256).astype(np.float32).take(anatomy.labels)
    return slicing.scene(space, image, anatomy.labels, anatomy.main, radius, 0.4)


def any_scene(rng: np.random.Generator, library: Library | None, extras: Extras) -> Scene:
    if extras.embedded and rng.random() < extras.embedded:
        return embedded(rng, library)
    if extras.phantoms and rng.random() < extras.phantoms:
        return phantom(rng)
    if extras.echoing_glands and rng.random() < extras.echoing_glands:
        return echoing_gland(rng)
    kind = rng.choice(5, p=[0.25, 0.07, 0.12, 0.44, 0.12])
    if kind < 3 or library is None:
        return (made_up, short_axis, sonogram)[kind % 3](rng)
    return real(rng, library) if kind == 3 else implanted(rng, library)
