"""The contrast of a gap between two sides of a stack, in the Laplace domain.

The only unknown is the jump J of the temperature across the gap, of resistance R:

    J / R + ΛJ = the flux that crosses there in the sound plate.

Galerkin's method solves it with all integrals over wavenumbers, where Λ is a plain factor.
"""

import numpy as np
from scipy import sparse, special

from heatsight.arrays import Floats
from heatsight.problems.studies.layered.jumps import JumpBasis, Quadrature, wavenumbers
from heatsight.problems.studies.layered.plate import LayeredGap, LayeredPlate, NotLayered
from heatsight.problems.studies.layered.stack import Complexes, at_gap

_PER_FOLD, _ANGLES = 5, 16  # entries of the table for each factor e in k, and in half a turn
_FADED = 7.0  # folds by which a pattern has faded on its way to the face, where integrals stop
_BLURRED = 4.0  # the same under a Gaussian blur, as k times its standard deviation
_LEAST_ANGLES = 12
_MOST_VALUES = 5_000_000  # of one spectrum


class GapSolution:
    """For a unit flux into each heated face, at the Laplace variables `s`.

    Heat spreads as far as `spread`. Places count from the gap's centre, and face 0 is the bottom.
    """

    def __init__(
        self,
        plate: LayeredPlate,
        basis: JumpBasis,
        size: float,
        spread: float,
        s: Complexes,
    ) -> None:
        """`size` is the distance from the centre to the farthest point of the rim."""
        assert isinstance(plate.flaw, LayeredGap)
        self.sides, self.basis, self.size = plate.sides, basis, size
        self._lowest = 0.4 / spread
        rule = basis.quadrature(self._lowest)
        highest = max(np.hypot(rule.kx, rule.ky).max(), *(self._highest(f, 0.0) for f in (0, 1)))
        self._radii = int(_PER_FOLD * np.arcsinh(1.5 * highest / self._lowest)) + 4
        k = self._lowest * np.sinh(np.arange(self._radii) / _PER_FOLD)
        self._angles = 1 if plate.is_even else _ANGLES
        angles = np.linspace(0, np.pi, self._angles, endpoint=False)
        kx, ky = (np.outer(k, wave(angles)).ravel() for wave in (np.cos, np.sin))
        symbol, *self._to_faces = at_gap(plate.sides, kx, ky, s)
        self._crossing = np.array([self._to_faces[face][0] for face in plate.heated])[..., None]
        """[heated face, s, 1]: the sound flux at the gap."""
        self._jumps = self._solved(rule, symbol + 1 / plate.flaw.resistance)

    def _solved(self, rule: Quadrature, symbol: Complexes) -> Complexes:
        """[(fine, coarse), s, i, j]: the jump's coefficients."""
        values = self._between(symbol, rule.kx, rule.ky)
        products = [
            (own[:, None] * own * weights).reshape(-1, len(weights))
            for own, weights in zip((rule.first, rule.second), rule.weights, strict=True)
        ]
        inner = (products[1] @ values.view(float)).reshape(len(values), -1)
        (rows, columns), count = self.basis.used.shape, symbol.shape[1]
        whole = (products[0] @ inner).view(complex).reshape(rows, rows, columns, columns, count)
        first, second = (f[:, 0, 0] for f in self.basis.factors(np.zeros(1), np.zeros(1)))
        jumps = np.zeros((2, count, rows, columns), complex)
        for own, kept in zip(jumps, (self.basis.used, self.basis.coarse), strict=True):
            i, j = np.nonzero(kept)
            matrix = np.moveaxis(whole[i[:, None], i, j[:, None], j], 2, 0) / (2 * np.pi**2)
            own[:, i, j] = np.linalg.solve(matrix, first[i] * second[j])
        return jumps

    def _between(self, table: Complexes, kx: Floats, ky: Floats) -> Complexes:
        """[..., s]: a polar table at other wavenumbers, by cubics in both directions."""
        radius = _PER_FOLD * np.arcsinh(np.hypot(kx, ky).ravel() / self._lowest)
        first = np.clip(radius.astype(int) - 1, 0, self._radii - 4)
        weights, columns = _cubics(radius - first), first[:, None] + np.arange(4)
        if self._angles > 1:
            angle = np.arctan2(ky, kx).ravel() % np.pi / np.pi * self._angles
            before = angle.astype(int) - 1
            around = (before[:, None] + np.arange(4)) % self._angles
            weights = weights[..., None] * _cubics(angle - before)[:, None]
            columns = columns[..., None] * self._angles + around[:, None]
        starts = np.arange(len(radius) + 1) * weights[0].size
        matrix = sparse.csr_array((weights.ravel(), columns.ravel(), starts), (kx.size, len(table)))
        return np.asarray((matrix @ table.view(float)).view(complex).reshape(*kx.shape, -1))

    def _highest(self, face: int, blur: float) -> float:
        return 1 / max(self.sides[face].stretched_depth / _FADED, blur / _BLURRED)

    def _spectrum(
        self, face: int, farthest: float, swing: float, blur: float, jumps: Complexes
    ) -> tuple[Floats, Floats, Complexes]:
        """Wavenumbers, angles, and the face's contrast [basis, s, k, angle] times their weights.

        It serves points out to `farthest`, and waves that swing in angle as those at `swing` do.
        """
        highest = self._highest(face, blur)
        k, weights = wavenumbers(self._lowest, highest, self.size + farthest)
        count = _LEAST_ANGLES + int(highest * (self.basis.uneven_reach + swing) / 2)
        if len(k) * count * len(jumps[0]) > _MOST_VALUES:
            raise NotLayered("the gap is so wide for its depth that a mesh is quicker")
        angles = np.linspace(0, np.pi, count, endpoint=False)
        first, second = self.basis.factors(k, angles)
        if first.shape[2] == 1:
            spectrum = first[..., 0].T @ jumps @ second[:, 0]
        else:
            i, j = np.nonzero(self.basis.used)
            used, waves = jumps[..., i, j], (first[i] * second[j]).reshape(len(i), -1)
            spectrum = (used.real @ waves + 1j * (used.imag @ waves)).reshape(
                *used.shape[:2], -1, count
            )
        kx, ky = np.outer(k, np.cos(angles)), np.outer(k, np.sin(angles))
        shares = weights * k * np.exp(-((k * blur) ** 2) / 2) / (2 * np.pi * count)
        passed = np.moveaxis(self._between(self._to_faces[face], kx, ky), 2, 0)
        return k, angles, spectrum * (passed * shares[:, None])

    def at(self, face: int, points: Floats, blur: float = 0.0) -> Complexes:
        """[(fine, coarse), heated face, s, point]: the contrast, through a Gaussian blur in m."""
        farthest = float(np.linalg.norm(points, axis=1).max())
        k, angles, spectrum = self._spectrum(face, farthest, farthest, blur, self._jumps)
        along = np.column_stack([np.cos(angles), np.sin(angles)]) @ points.T
        waves = np.cos(k[:, None, None] * along).reshape(-1, len(points))
        flat = spectrum.reshape(*spectrum.shape[:2], -1)
        return np.asarray((flat.real @ waves + 1j * (flat.imag @ waves))[:, None] * self._crossing)

    def in_rings(self, face: int, radii: Floats, blur: float) -> Complexes:
        """[heated face, s, radius]: the contrast's means over circles."""
        k, _, spectrum = self._spectrum(face, float(radii.max()), 0.0, blur, self._jumps[:1])
        return np.asarray(spectrum[0].sum(axis=2) @ special.j0(np.outer(k, radii)) * self._crossing)


def _cubics(x: Floats) -> Floats:
    """[point, 4]: Lagrange's weights for the nodes 0 to 3."""
    a, b, c = x - 1, x - 2, x - 3
    return np.column_stack([-a * b * c / 6, x * b * c / 2, -x * a * c / 2, x * a * b / 6])
