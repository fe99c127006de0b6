"""One case of a study on the layered route: its readings in time, and their error estimates."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import special

from heatsight.arrays import Floats
from heatsight.problems.closed_forms.duhamel import quadrature
from heatsight.problems.model import Model
from heatsight.problems.studies.film_detection import Rings
from heatsight.problems.studies.layered.body import BodyPass, BodySolution
from heatsight.problems.studies.layered.gap import GapSolution
from heatsight.problems.studies.layered.jumps import DiscBasis, RectangleBasis
from heatsight.problems.studies.layered.plate import FACES, LayeredGap, LayeredPlate, NotLayered
from heatsight.problems.studies.layered.stack import Complexes, between_faces, contour
from heatsight.problems.studies.sensors import blur_weights

_ORDERS = {True: (9, 18, 36), False: (6, 12, 18)}  # of a disc's bases, and of a rectangle's
_LEVELS = range(2, 7)  # of a body's discretisations
_INTEGRALS = 2e-3  # of the contrast: the error of the tables and the quadratures
_UNFELT = 12.0  # a flaw's delay over the age before which its echo is under exp(-12) of its size
_REACH = 6.0  # diffusion lengths beyond the rim, where the contrast is under exp(-9) of its size
_RINGS_IN_A_PIXEL, _WIDEST_RINGS = 3, 100  # the last is in pixels beyond the rim


@dataclass(frozen=True, eq=False)
class LayeredAnswer:
    """Tables are [time, sensor] in °C: the probes, then the pixel over the flaw if there is one."""

    readings: Floats
    coarse: Floats
    sound: Floats
    peak: float
    """The largest change of any reading or face."""
    error: float
    contrast_error: float
    order: int


class LayeredCase:
    """`solved` gives the answer, and after it `rings` the film."""

    def __init__(self, model: Model, plate: LayeredPlate, times: Floats) -> None:
        self.model, self.plate, self.times = model, plate, times
        self.end, outline = float(times[-1]), plate.outline
        self.halves = outline.widths / 2
        self.size = float(outline.radius if outline.round else np.hypot(*self.halves))
        diffusivity = max(ply.in_plane[1] / ply.capacity for ply in plate.plies)
        self.spread = float(np.sqrt(diffusivity * self.end))
        # Heat goes from a heated face to the flaw, and the contrast from there to a sensor.
        ways = (
            min(np.sqrt(plate.sides[f].delay) for f in own) for own in (plate.heated, plate.read)
        )
        self._first = min(float(sum(ways)) ** 2 / 4 / _UNFELT, self.end / 10)
        self._nodes, self._weights = contour(self._first, self.end)

    def solved(self) -> LayeredAnswer:
        """With bases of rising order until both tolerances are met, or it raises NotLayered."""
        solver = self.model.solver
        if solver.contrast_tolerance <= _INTEGRALS:
            raise NotLayered("the contrast alone can't meet so tight a tolerance")
        solutions = self._of_gap() if isinstance(self.plate.flaw, LayeredGap) else self._of_body()
        for order, self._solution, margin in solutions:
            answer = self._answer(order)
            if (
                answer.error <= solver.tolerance
                and answer.contrast_error <= margin * solver.contrast_tolerance
            ):
                return answer
        if answer.error <= solver.tolerance and answer.contrast_error <= solver.contrast_tolerance:
            return answer
        raise NotLayered("the contrast alone doesn't meet the tolerance")

    def _of_gap(self) -> Iterator[tuple[int, GapSolution | BodySolution, float]]:
        """Each basis's order, its solution, and the share of the tolerance at which it will do.

        A gap's contrast costs little, so it is refined well beyond its tolerance.
        """
        plate = self.plate
        for level, order in enumerate(_ORDERS[plate.outline.round]):
            basis = (
                DiscBasis(self.size, order, 0 if plate.is_even else 2 + level)
                if plate.outline.round
                else RectangleBasis((float(self.halves[0]), float(self.halves[1])), order)
            )
            yield order, GapSolution(plate, basis, self.size, self.spread, self._nodes), 1 / 3

    def _of_body(self) -> Iterator[tuple[int, GapSolution | BodySolution, float]]:
        """The same of a hole, a void or an inclusion."""
        ranges = self._first, self.end, _REACH * self.spread, self._nodes
        for coarse, fine in pairwise(BodyPass(self.plate, level, *ranges) for level in _LEVELS):
            yield fine.degree, BodySolution(fine, coarse), 1.0

    @cached_property
    def _duhamel(self) -> list[tuple[int, Floats, Floats]]:
        """For each load its face, and the ages and weights [time, age] of Duhamel's integral."""
        quickest = self._first
        for face, side in enumerate(self.plate.sides):
            ply = self.plate.plies[-face]
            quickest = min(quickest, ply.thickness**2 * ply.capacity / ply.zz / _UNFELT)
            if side.h and face not in self.plate.held:
                quickest = min(quickest, ply.zz * ply.capacity / side.h**2)
        rules = (quadrature(schedule, self.times, quickest) for *_, schedule in self.plate.loads)
        return [
            (face, ages, flux * weights)
            for (face, flux, _), (ages, weights) in zip(self.plate.loads, rules, strict=True)
        ]

    @cached_property
    def _sound(self) -> Floats:
        """[time, face]: the rise."""
        nodes, weights = contour(min(float(ages.min()) for _, ages, _ in self._duhamel), self.end)
        h = self.plate.sides[0].h, self.plate.sides[1].h
        transfer = between_faces(self.plate.plies, h, nodes) * weights
        return np.asarray(
            sum(
                rule @ (np.exp(np.outer(ages, nodes)) @ transfer[:, face].T).real
                for face, ages, rule in self._duhamel
            )
        )

    @cached_property
    def _inversion(self) -> Complexes:
        """[heated face, time, s]: from contrasts for a unit flux to those under the loads."""
        heated = self.plate.heated
        total = np.zeros((len(heated), len(self.times), len(self._nodes)), complex)
        for face, ages, rule in self._duhamel:
            felt = ages >= self._first
            waves = np.exp(np.outer(ages[felt], self._nodes))
            total[heated.index(face)] += rule[:, felt] @ waves * self._weights
        return total

    def _contrast(self, face: int, places: Floats, blur: float = 0.0) -> Floats:
        """[(fine, coarse), time, place]."""
        points = places - self.plate.outline.centre
        near = np.linalg.norm(points, axis=1) < self.size + _REACH * self.spread
        found = np.zeros((2, len(self.times), len(points)))
        if near.any():
            parts = self._inversion @ self._solution.at(face, points[near], blur)
            found[..., near] = parts.real.sum(axis=1)
        return found

    @cached_property
    def _sensors(self) -> list[tuple[int, Floats, Floats]]:
        """Each one's face, and the places whose weighted mean it reads."""
        found: list[tuple[int, Floats, Floats]] = [
            (face, place[None], np.ones(1)) for face, place in self.plate.probes
        ]
        if (camera := self.model.camera) is not None:
            places = camera.places(np.zeros(2), self.plate.size)
            nearest = ((places - self.plate.outline.centre) ** 2).sum(axis=1).argmin()
            down, across = (
                blur_weights(camera, count)[[at]]
                for count, at in zip(
                    (camera.rows, camera.columns), divmod(nearest, camera.columns), strict=True
                )
            )
            pixels = np.add.outer(down.indices * camera.columns, across.indices).ravel()
            shares = np.outer(down.data, across.data).ravel()
            found.append((FACES.index(camera.face), places[pixels], shares))
        return found

    def _answer(self, order: int) -> LayeredAnswer:
        columns = [self._contrast(face, places) @ shares for face, places, shares in self._sensors]
        (fine, coarse), faces = np.stack(columns, axis=2), [face for face, *_ in self._sensors]
        sound = self._sound[:, faces]
        free = [face for face in (0, 1) if face not in self.plate.held]
        peak = float(max(np.abs(sound + fine).max(), np.abs(self._sound[:, free]).max()))
        # As on a mesh, a contrast too faint to matter is judged on a share of the rise.
        strongest = max(float(np.abs(fine).max()), 1e-4 * peak)
        mirrored, lost = self._of_edges()
        apart = float(np.abs(fine - coarse).max()) + _INTEGRALS * strongest
        solver = self.model.solver
        if (mirrored + lost * peak) / peak > solver.tolerance / 2 or (
            mirrored / strongest + lost > solver.contrast_tolerance / 2
        ):
            raise NotLayered("the flaw or a sensor feels the plate's edges")
        start = self.model.initial
        return LayeredAnswer(
            readings=start + sound + fine,
            coarse=start + sound + coarse,
            sound=start + sound,
            peak=peak,
            error=(apart + mirrored) / peak + lost,
            contrast_error=(apart + mirrored) / strongest + lost,
            order=order,
        )

    def _of_edges(self) -> tuple[float, float]:
        """What the edges, which the solution doesn't know, may change of a reading.

        An insulated edge mirrors the contrast, in K. One that loses heat takes a share of the rise.
        """
        plate, mirrored, nearest = self.plate, 0.0, np.inf
        centre, by_face = plate.outline.centre, dict[int, list[Floats]]()
        for face, places, shares in self._sensors:
            by_face.setdefault(face, []).append(shares @ places)
        for face, own in by_face.items():
            total = np.zeros((len(self.times), len(own) + 1))
            for axis, edge in [(0, 0.0), (1, 0.0), *enumerate(plate.size.tolist())]:
                # The flaw itself feels its image too, most of all at the nearest of its rim.
                rim = centre + np.eye(2)[axis] * self.halves * np.sign(edge - centre[axis])
                images = np.array([*own, rim])
                nearest = min(nearest, float(np.abs(edge - images[:, axis]).min()))
                images[:, axis] = 2 * edge - images[:, axis]
                beyond = np.abs(images - centre)[:, axis].min() - self.halves[axis]
                if beyond < plate.sides[face].stretched_depth:
                    raise NotLayered("the flaw reaches the plate's edge")
                total += np.abs(self._contrast(face, images, beyond / 6)[0])
            mirrored = max(mirrored, float((total[:, :-1].max(axis=1) + total[:, -1] / 2).max()))
        effusivity = min(np.sqrt(ply.in_plane[0] * ply.capacity) for ply in plate.plies)
        biot, depth = plate.edge_h * np.sqrt(self.end) / effusivity, nearest / (2 * self.spread)
        # A half-space's answer to a loss at its face; near a corner there are two.
        return mirrored, 2 * float(
            np.exp(-(depth**2)) * (special.erfcx(depth) - special.erfcx(depth + biot))
        )

    def rings(self) -> Rings:
        """The contrast that the camera films, round the flaw's centre."""
        camera = self.model.camera
        assert camera is not None
        pitch = float((self.plate.size / (camera.columns, camera.rows)).max())
        step, beyond = pitch / _RINGS_IN_A_PIXEL, min(_REACH * self.spread, _WIDEST_RINGS * pitch)
        radii = np.arange(step / 2, self.size + beyond + 4 * pitch * (1 + camera.blur), step)
        blur = pitch * float(np.sqrt(camera.blur**2 + 1 / 12))
        values = self._inversion @ self._solution.in_rings(FACES.index(camera.face), radii, blur)
        return Rings(radii, 2 * np.pi * radii * step, self.times, values.real.sum(axis=0))
