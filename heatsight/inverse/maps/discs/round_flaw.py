"""The contrast of one round flaw in a wide, layered plate, in a millisecond.

Sizing a flaw takes hundreds of axisymmetric solves, each with another mesh. So this is the heat
equation on a tensor product of spectral elements in r and z, whose matrices are Kronecker products
of 1-D ones. The mesh has fixed counts and moves with the flaw, so the contrast is smooth in the
flaw's numbers. Time is the Chebyshev series of `chebyshev_series`. In a 2-D section the flaw is a
strip.
"""

import copy
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from scipy import special

from heatsight.arrays import Floats
from heatsight.forms.schedules.schedule import Schedule
from heatsight.inverse.maps.discs.modal import ModalSystem, RadialModes
from heatsight.inverse.maps.discs.plate import Plate, RoundFlaw
from heatsight.inverse.maps.discs.spectral_elements import (
    gauss,
    graded,
    lobatto,
    lumped_mass,
    stiffness_bands,
)
from heatsight.problems.solvers.chebyshev_series import Expansion, response_to, shortest_expansion

_CONTACT = 1e3  # W/m²K; a face with more touches a solid, which a hole's floor doesn't
_SERIES_TOLERANCE = 2e-4
# A bonded joint's resistance, over that of all above it. Less would spoil derivatives by rounding.
_BONDED = 1e-4
_SPAN = 3000  # the longest time over the shortest that one series resolves


@dataclass(frozen=True, eq=False)
class RadialProfile:
    """Values [radial node, sample] on spectral elements between `edges`; 0 beyond the last."""

    edges: Floats
    values: Floats
    dimension: int

    def at(self, radii: Floats, blur: float = 0.0) -> Floats:
        """[radius, sample], seen through a Gaussian of standard deviation `blur` in metres."""
        places, weights = radii[:, None], np.ones((len(radii), 1))
        if blur > 0:
            nodes, shares = gauss(16)
            low = np.maximum(places - 4 * blur, 0.0)
            places = low + (places + 4 * blur - low) * nodes
            product = places * radii[:, None] / blur**2
            # The Gaussian's mean over a ring (Rice's density), or over a pair of lines.
            ring = (
                places * special.i0e(product) if self.dimension == 3 else 1 + np.exp(-2 * product)
            )
            weights = shares * ring * np.exp(-((places - radii[:, None]) ** 2) / (2 * blur**2))
            weights /= weights.sum(axis=1, keepdims=True)
        count = len(self.values)
        degree = (count - 1) // (len(self.edges) - 1)
        cells = np.searchsorted(self.edges[1:-1], places)
        local = np.minimum((places - self.edges[cells]) / np.diff(self.edges)[cells], 1.0)
        basis = np.polynomial.polynomial.polyvander(local, degree) @ lobatto(degree)[2]
        columns = degree * cells[..., None] + np.arange(degree + 1)
        slots = count * np.arange(len(radii))[:, None, None] + columns
        operator = np.bincount(
            slots.ravel(), (weights[..., None] * basis).ravel(), len(radii) * count
        )
        return np.asarray(operator.reshape(len(radii), count) @ self.values)


class RoundFlawSolver:
    """Solves for samples that are the means over `times` [sample, time]; None is steady.

    `schedules` are all that any plate's loads will have, and `source` is that of a heat source.
    """

    def __init__(
        self,
        times: Floats | None,
        schedules: tuple[Schedule | None, ...],
        shortest: float = 0.0,
        source: Schedule | None = None,
    ) -> None:
        self.source = source
        self.end = None if times is None else float(times.max())
        self.expansion, self.shortest = Expansion(0.0, 1), 0.0
        if times is not None and self.end is not None:
            self.shortest = shortest = max(shortest, self.end / _SPAN)
            responses = [response_to(s, times[times >= shortest]) for s in schedules]
            self.expansion = shortest_expansion(responses, shortest, self.end, _SERIES_TOLERANCE)
        self._weights = {schedule: self._series(schedule, times) for schedule in schedules}

    def at(self, times: Floats | None, more: tuple[Schedule | None, ...] = ()) -> Self:
        """With the same series, for samples at slightly other times and for `more` schedules."""
        other = copy.copy(self)
        other._weights = {
            schedule: self._series(schedule, times) for schedule in (*self._weights, *more)
        }
        return other

    def serves(self, schedules: tuple[Schedule | None, ...]) -> bool:
        return all(schedule in self._weights for schedule in schedules)

    def _series(self, schedule: Schedule | None, times: Floats | None) -> Floats:
        """[term, sample]."""
        if times is None:
            return np.ones((1, 1))
        weights = self.expansion.coefficients(response_to(schedule, times.ravel()))
        return np.asarray(weights.reshape(*times.shape, -1).mean(axis=1).T)

    def sound(self, plate: Plate) -> Floats:
        """[sample]: the change of the sound plate's face, in K."""
        probe = RoundFlaw(
            plate.thickness, min(plate.penetration(self.end), plate.thickness / 2) / 4
        )
        return np.asarray(self._surface(plate, probe, 4)[1][-1])

    def contrast(self, plate: Plate, flaw: RoundFlaw, degree: int = 3) -> RadialProfile:
        """What the flaw adds to the viewed face's temperature, in K."""
        edges, surface = self._surface(plate, flaw, degree)
        return RadialProfile(edges, surface - surface[-1], plate.dimension)

    def _surface(self, plate: Plate, flaw: RoundFlaw, degree: int) -> tuple[Floats, Floats]:
        reach = flaw.depth * plate.stretch
        radial = _radial(flaw.radius, reach, plate.spread(self.end), plate.dimension, degree)
        column = _Column(plate, flaw, degree)
        system = ModalSystem(
            radial.modes, column.capacity, column.lateral, column.stiffness, self.expansion.shift
        )
        surface = np.zeros((radial.areas.shape[1], next(iter(self._weights.values())).shape[1]))
        for schedule, load in self._loads(plate, flaw, radial, column):
            surface += system.surface_iterates(load, self.expansion.terms) @ self._weights[schedule]
        return radial.edges, surface

    def _loads(
        self, plate: Plate, flaw: RoundFlaw, radial: "_Radial", column: "_Column"
    ) -> list[tuple[Schedule | None, Floats]]:
        inner, outer = radial.areas
        if flaw.power:
            load = np.zeros((len(inner), column.size))
            load[:, column.top] = flaw.power * inner / inner.sum() / radial.turn
            return [(self.source, load)]
        found: list[tuple[Schedule | None, Floats]] = []
        for face in plate.loads:
            load = np.zeros((len(inner), column.size))
            absorbed = face.front * column.absorbed(face.depth)
            load += np.outer(outer, absorbed)
            load[:, : column.floor + 1] += np.outer(inner, absorbed[: column.floor + 1])
            load[:, -1] += face.back * outer
            load[:, column.floor] += face.back * column.exposure * inner
            found.append((face.schedule, load))
        return found


class _Radial:
    """The mesh along r. Matrices are [zone, ...]: inside the flaw's radius, then outside.

    Heat spreads by `reach` on its way down to the flaw, and by `spread` during the whole film.
    """

    def __init__(
        self, radius: float, reach: float, spread: float, dimension: int, degree: int
    ) -> None:
        finest, far = 0.08 / (1 / radius + 1 / reach), 6 * spread + 2 * reach
        inside, outside = graded(radius, finest, 4), graded(far, finest, 6)
        self.edges = np.concatenate([[0.0], radius - inside[-2:0:-1], radius + outside])
        self.turn = 2 * np.pi if dimension == 3 else 2.0
        widths = np.diff(self.edges)
        r = self.edges[:-1, None] + widths[:, None] * lobatto(degree)[0]
        metric = r ** (dimension - 2)
        zones = [np.arange(len(widths)) < 4, np.arange(len(widths)) >= 4]
        self.areas = np.array([lumped_mass(widths, metric * zone[:, None]) for zone in zones])
        stiffness = np.array([stiffness_bands(widths, metric * zone[:, None]) for zone in zones])
        self.modes = RadialModes(self.areas, stiffness, 4 * degree)


_radial = lru_cache(8)(_Radial)  # most of a flaw's numbers leave it as it is


class _Column:
    """The mesh along z, with a doubled node at the flaw's top for a delamination's jump."""

    def __init__(self, plate: Plate, flaw: RoundFlaw, degree: int) -> None:
        top, thickness = flaw.depth, plate.thickness
        bottom = min(top + flaw.height, thickness)
        finest = 0.1 / (1 / top + plate.stretch / flaw.radius)
        is_hole = bottom >= thickness
        upper = np.append(top * np.array([0.0, 0.15]), top - graded(0.6 * top, finest, 3)[::-1])
        lower = top + graded(thickness - top, finest, 4)
        if flaw.height and not is_hole:
            half = graded(flaw.height / 2, finest, 2)
            below = bottom + graded(thickness - bottom, finest, 3)
            lower = np.concatenate([top + half[:-1], bottom - half[:0:-1], below])
        self._edges, self._degree = [self._with_layers(plate, e) for e in (upper, lower)], degree
        parts = [self._part(plate, flaw, edges, degree) for edges in self._edges]
        self.stiffness, self.lateral, self.capacity = (
            np.concatenate(pair, axis=-1) for pair in zip(*parts, strict=True)
        )
        self.size = self.capacity.shape[-1]
        self.top = parts[0][1].shape[-1] - 1
        bonded = _BONDED * plate.resistance_to(top)
        for zone, resistance in enumerate((flaw.resistance + bonded, bonded)):
            self.stiffness[zone, 0, self.top : self.top + 2] += 1 / resistance
            self.stiffness[zone, 1, self.top] -= 1 / resistance
        front, back = plate.losses
        self.floor = self.top if is_hole else self.size - 1
        self.exposure = 1.0
        if is_hole:
            self.exposure = flaw.exposure if back < _CONTACT else 0.0
        self.stiffness[:, 0, 0] += front
        self.stiffness[1, 0, -1] += back
        self.stiffness[0, 0, self.floor] += self.exposure * back

    def absorbed(self, depth: float) -> Floats:
        """[node]: the load of a unit of light that is absorbed over a depth, which may be 0."""
        if not depth:
            return np.asarray(np.eye(1, self.size)[0])
        degree, (points, shares), parts = self._degree, gauss(16), []
        for edges in self._edges:
            # Each element's points are spread evenly over the light that it absorbs.
            entering, taken = np.exp(-edges[:-1] / depth), -np.expm1(-np.diff(edges) / depth)
            local = -np.log1p(-np.outer(taken, points)) * depth / np.diff(edges)[:, None]
            basis = np.polynomial.polynomial.polyvander(local, degree) @ lobatto(degree)[2]
            loads = (entering * taken)[:, None] * np.einsum("epn,p->en", basis, shares)
            nodes = degree * np.arange(len(loads))[:, None] + np.arange(degree + 1)
            parts.append(np.bincount(nodes.ravel(), loads.ravel()))
        return np.concatenate(parts)

    @staticmethod
    def _with_layers(plate: Plate, edges: Floats) -> Floats:
        apart = np.abs(plate.depths[:, None] - edges).min(axis=1) > 1e-6 * plate.thickness
        between = (plate.depths > edges[0]) & (plate.depths < edges[-1])
        return np.union1d(edges, plate.depths[apart & between])

    @staticmethod
    def _part(
        plate: Plate, flaw: RoundFlaw, edges: Floats, degree: int
    ) -> tuple[Floats, Floats, Floats]:
        widths, middles = np.diff(edges), (edges[1:] + edges[:-1]) / 2
        layers = np.searchsorted(plate.depths[1:-1], middles)
        within = (middles > flaw.depth) & (middles < flaw.depth + flaw.height)

        def by_zone(values: Floats, ratio: float) -> list[Floats]:
            zones = values[layers] * np.where(within, ratio, 1.0), values[layers]
            return [np.repeat(zone[:, None], degree + 1, axis=1) for zone in zones]

        return (
            np.array(
                [stiffness_bands(widths, k) for k in by_zone(plate.through, flaw.through_ratio)]
            ),
            np.array([lumped_mass(widths, k) for k in by_zone(plate.lateral, flaw.lateral_ratio)]),
            np.array(
                [lumped_mass(widths, c) for c in by_zone(plate.capacity, flaw.capacity_ratio)]
            ),
        )
