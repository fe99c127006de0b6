"""How far the errors of a film's own model can pass for flaws.

No number of pixels averages them out. They lie around the flaws that are subtracted, on marks,
where an uneven lamp's heat spreads, and wherever the sound film is steep.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage, spatial

from heatsight.arrays import Floats, Indices, Mask
from heatsight.inverse.maps.detection.clutter import Clutter
from heatsight.inverse.maps.detection.templates import Template, TemplateBank
from heatsight.inverse.maps.discs.scene import Candidate, Scene

_WORST = 3.0  # how many times its misfit a find's error may be, on its worst side
_IN_GRADED = 8.0  # times the spreading's error: a smooth field takes up to half of it for its own
_REGISTRATION = 0.05  # of a pixel: the least error in where a pixel looks


class Echoes:
    """Errors are [pixel]: their norm over time, in units of the noise."""

    def __init__(self, scene: Scene, bank: TemplateBank, white: Clutter) -> None:
        self.scene, self.bank, self._white = scene, bank, white
        self._templates: dict[Candidate, Template] = {}
        self._of_sound: Floats = np.zeros(len(scene.background.valid))

    def template(self, find: Candidate) -> Template:
        """A find's own, at its own gain. One that isn't fitted is as strong as its score says."""
        if find not in self._templates:
            profile = find.profile or self.scene.solver.contrast(find.local.plate, find.flaw)
            template = self.bank.template(find.kind, find.flaw, profile)
            gain = self.scene.gain_at(find)
            if not find.is_fitted:
                gain = find.score / max(self._white.strength(template), 1e-300)
            self._templates[find] = replace(template, spectrum=template.spectrum * gain)
        return self._templates[find]

    def kept(self, template: Template, clutter: Clutter) -> float:
        """The share of a template's strength in white noise that a clutter leaves."""
        return clutter.strength(template) / max(self._white.strength(template), 1e-300)

    def magnitude(self, find: Candidate) -> tuple[Indices, Floats]:
        """A find's signal, spread twice as far, as the lateral conductivity may be."""
        own, radius, radii = self.template(find), find.flaw.radius, self.bank.radii
        envelope = np.maximum.accumulate(own.magnitude[::-1])[::-1]
        last = radii[np.flatnonzero(envelope >= 1e-4 * envelope[0])[-1]]
        centres, sizes = (np.array(values) for values in zip(*find.discs, strict=True))
        extent = float((np.linalg.norm(centres - find.centre, axis=1) + sizes).max())
        pixels = self.scene.view.within(find.centre, extent + 2 * max(last - radius, 0))[0]
        distances = np.linalg.norm(self.scene.view.points[pixels] - find.centre, axis=1)
        if find.parts:
            apart, nearest = spatial.KDTree(centres[1:]).query(self.scene.view.points[pixels])
            distances = np.minimum(distances, radius + apart - sizes[1:][nearest])
        nearer = np.minimum(distances, (distances + radius) / 2)
        return pixels, np.interp(nearer, radii, envelope) * self._white.strength(own)

    def leftovers(self, finds: list[Candidate] | None = None, factor: float = 1.0) -> Floats:
        """What the finds leave of themselves, times a factor."""
        errors, tolerance = np.zeros_like(self._of_sound), self.scene.model.solver.tolerance
        for find in self.scene.finds if finds is None else finds:
            pixels, magnitude = self.magnitude(find)
            errors[pixels] += min(factor * (find.misfit + tolerance), 1.0) * magnitude
        return errors

    def errors(self, finds: list[Candidate]) -> Floats:
        """At most: of the sound model and of some finds."""
        leftovers = self.leftovers(finds, _WORST)
        return self._of_sound + leftovers + leftovers.mean() / _WORST  # which is in the level too

    def bound(self, template: Template, point: Floats, errors: Floats, clutter: Clutter) -> float:
        """The most that errors can add to a template's score, by Cauchy and Schwarz."""
        if not errors.any():
            return 0.0
        radii = self.bank.radii
        energy = np.cumsum(self.bank.pixels * template.magnitude**2)
        reach = radii[np.searchsorted(energy[:-1], 0.999)] + self.scene.view.pitch
        pixels, distances = self.scene.view.within(point, reach)
        overlap = float(np.interp(distances, radii, template.magnitude) @ errors[pixels])
        return overlap if clutter is self._white else overlap * self.kept(template, clutter)

    def measure(self, sound: Mask) -> None:
        """The residual where the film is steepest says how far aside the pixels look."""
        scene, background = self.scene, self.scene.background
        self._templates = {
            find: own for find, own in self._templates.items() if find in scene.finds
        }
        painted = scene.painted_errors()
        is_graded = np.ptp(scene.wall * scene.ratio) > 0
        spreading = background.spreading_errors() * (_IN_GRADED if is_graded else 1.0)
        self._of_sound = background.mark_errors() + spreading
        self._of_sound += painted + painted.mean() / _WORST
        if len(background.sound) == 1:
            return
        shape, modes = scene.view.shape, self.bank.modes
        images = (background.sound @ modes).reshape(*shape, -1)
        images[~background.valid.reshape(shape)] = np.nan
        slopes = [np.gradient(images, axis=axis) for axis in (0, 1) if shape[axis] > 1]
        steepness = np.sqrt(np.nansum(np.square(slopes), axis=(0, 3)))
        steepness = ndimage.maximum_filter(steepness, 3).ravel() * np.abs(background.gain)
        steep = sound & (steepness > np.quantile(steepness[sound], 0.9))
        left = ((background.residual[steep] @ modes) ** 2).sum(axis=1) - modes.shape[1]
        measured = np.median(left / steepness[steep] ** 2) if steep.any() else 0.0
        self._of_sound += max(float(np.sqrt(max(measured, 0.0))), _REGISTRATION) * steepness
