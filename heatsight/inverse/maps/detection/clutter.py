"""A picture's cosines in bands of wavenumbers, and the covariance of its clutter in each band."""

from functools import cached_property

import numpy as np
import scipy.fft

from heatsight.arrays import Floats, Indices, Mask
from heatsight.inverse.maps.detection.templates import WAVENUMBERS, Template, TemplateBank
from heatsight.inverse.maps.film.background import polynomials
from heatsight.inverse.maps.film.view import FilmView

_FIRST_BAND = 6  # cosines for each channel; every further band has twice as many
_FEWEST_COSINES = 16


class Cosines:
    """A picture's cosines, sorted into cells of one band and one tabulated wavenumber.

    Cosines mirror the picture at its edges, as an insulated edge does. Their bands are `rings` of
    like wavenumbers. Those that are uniform along rows or columns are also in bands of `lines`, as
    cameras add noise to whole lines.
    """

    def __init__(self, view: FilmView, bank: TemplateBank) -> None:
        self.bank, self.shape = bank, view.shape
        self.angles = [np.pi * np.arange(n) / n for n in view.shape]
        self.pitches = np.where(view.pitches > 0, view.pitches, np.inf)
        k = np.hypot.outer(*(a / p for a, p in zip(self.angles, self.pitches, strict=True)))
        table = np.rint(np.sqrt(k / bank.wavenumbers[-1]) * (WAVENUMBERS - 1)).astype(int)
        family = np.zeros(view.shape, int)
        family[0], family[:, 0] = 1, 2
        self.channels = bank.templates[0].spectrum.shape[1]
        first = _FIRST_BAND * self.channels
        self.rings = _bands(k, (family == 0) & (k > 0), first)
        self.lines = [m for n in (1, 2) for m in _bands(k, (family == n) & (k > 0), first // 2)]
        ring, line = np.full((2, k.size), -1)
        if self.rings:
            ring = np.searchsorted([k.flat[m].max() for m in self.rings[:-1]], k.ravel())
        for numbers, groups in ((ring, self.rings), (line, self.lines)):
            for number, members in enumerate(groups):
                numbers[members] = number
        ring[0] = -1  # so band 0 is the uniform level, which is free
        codes, bands = np.unique((ring + 1) * k.size + line + 1, return_inverse=True)
        self.parts = np.column_stack(np.divmod(codes, k.size)) - 1
        """[band, (ring, line)]: their numbers, or -1."""
        self.bands = bands = bands.reshape(view.shape)
        self.members = [np.flatnonzero(bands == band) for band in range(len(codes))]
        keys, cells, self.counts = np.unique(
            bands * WAVENUMBERS + table, return_inverse=True, return_counts=True
        )
        self.cells: Indices = cells.reshape(view.shape)
        middle = (np.cos(a * len(a) / 2) * np.where(a > 0, np.sqrt(2), 1) for a in self.angles)
        self._middle = np.outer(*middle).ravel()
        self.inner_counts = np.bincount(cells.ravel(), self._middle**2)
        """`counts` for the picture's middle, where odd cosines vanish and no mirror image helps."""
        self.cell_bands, self.cell_waves = np.divmod(keys, WAVENUMBERS)

    def of(self, images: Floats) -> Floats:
        """[row, column, channel]: the orthonormal transform of images [pixel, channel]."""
        return np.asarray(
            scipy.fft.dctn(images.reshape(*self.shape, -1), axes=(0, 1), norm="ortho")
        )

    @cached_property
    def lamps(self) -> Floats:
        """[cosine, polynomial]: the uneven lamps, without their uniform level."""
        images = polynomials(self.shape)[1:].reshape(-1, self.cells.size).T
        return self.of(images).reshape(images.shape).astype(np.float32)

    @cached_property
    def lamp_grams(self) -> Floats:
        """[band, polynomial, polynomial]."""
        parts = (self.lamps[members].astype(float) for members in self.members)
        return np.array([part.T @ part for part in parts])

    @cached_property
    def inner_lamps(self) -> Floats:
        """[cell, polynomial]: what each cell adds to the lamps in the picture's middle."""
        cells = self.cells.ravel()
        return np.column_stack([np.bincount(cells, self._middle * lamp) for lamp in self.lamps.T])


def _bands(k: Floats, chosen: Mask, first: int) -> list[Indices]:
    """The chosen cosines by rising wavenumber `k`, in groups that double in size."""
    members, first = np.flatnonzero(chosen), max(first, _FEWEST_COSINES)
    members = members[np.argsort(k.flat[members], kind="stable")]
    count = max(int(np.log2(1 + len(members) / first) - 0.5), 0)
    return np.split(members, first * (2 ** np.arange(1, count + 1) - 1)) if len(members) else []


class Clutter:
    """The covariance of the sound areas in each band; without `coefficients`, that of white noise.

    It is a spiked covariance: eigenvalues within the Marchenko–Pastur edge count as noise. `share`
    of the picture is sound, and the rest smooth. `stills` lets the gain's and the offset's images
    count as channels too.
    """

    def __init__(
        self,
        cosines: Cosines,
        coefficients: Floats | None = None,
        share: float = 1.0,
        stills: bool = False,
    ) -> None:
        self.cosines, self.stills = cosines, stills
        self.coefficients, self.share = coefficients, share
        self._measure(coefficients)
        if stills and coefficients is not None:
            self._measure(self._completed(coefficients))

    def _measure(self, coefficients: Floats | None) -> None:
        cosines, bands = self.cosines, len(self.cosines.members)
        used = cosines.channels if self.stills else cosines.bank.modes.shape[1]
        self.whiteners = np.tile(np.eye(cosines.channels, used), (bands, 1, 1))
        self.whiteners[0] = 0
        self.is_cluttered = np.zeros(bands, bool)
        self.overfit = np.ones(bands)
        """[band]: the variance elsewhere, over that where the clutter was measured."""
        if coefficients is None:
            return
        flat = coefficients.reshape(-1, cosines.channels)
        for number, members in enumerate(cosines.rings):
            self._whiten(cosines.parts[:, 0] == number, flat[members, :used].astype(float))
        # A line's few long waves can't show the clutter, so they share that of their rings.
        for number, members in enumerate(cosines.lines):
            own = self.whiteners[cosines.bands.flat[members]]
            self._whiten(cosines.parts[:, 1] == number, np.vecmat(flat[members], own))

    def _whiten(self, bands: Mask, block: Floats) -> None:
        """Take what stands out of some whitened cosines [cosine, channel] out of their bands."""
        samples = max(self.share * len(block), 1.0)
        variances, axes = np.linalg.eigh(block.T @ block / samples)
        # Two standard deviations beyond the edge, by Davidson and Szarek's bound.
        spikes = variances > (1 + (np.sqrt(block.shape[1]) + 2) / np.sqrt(samples)) ** 2
        if spikes.any():
            # Bands that are whitened together must stay in the same channels.
            scaling = axes / np.sqrt(np.where(spikes, variances, 1.0)) @ axes.T
            self.whiteners[bands] = self.whiteners[bands] @ scaling
            self.is_cluttered[bands] = True
            self.overfit[bands] *= (samples / max(samples - spikes.sum(), samples / 3)) ** 2

    @property
    def is_white(self) -> bool:
        return not self.is_cluttered.any()

    def filter(self, template: Template) -> Floats:
        """[cell, mode]: a whitened template, whose squares add up to its signal-to-noise ratio."""
        cosines = self.cosines
        whitened = (template.spectrum / np.sqrt(cosines.cells.size)) @ self.whiteners
        return np.asarray(whitened[cosines.cell_bands, cosines.cell_waves])

    def strength(self, template: Template) -> float:
        """The score that a flaw of just this contrast would get from its own filter."""
        return float(np.sqrt(self.cosines.counts @ (self.filter(template) ** 2).sum(axis=1)))

    def in_middle(self, template: Template) -> Floats:
        """[cell, mode]: what each cell of a flaw adds to the `whitened` picture in its middle.

        The lamp's polynomials take a part of its stills, which for a broad flaw is a large one.
        """
        cosines, own = self.cosines, self.filter(template)
        found = own * cosines.inner_counts[:, None]
        if self.stills:
            stills = self.whiteners[cosines.cell_bands, self._stills]
            shares = self._lamp_shares(cosines.inner_lamps.T @ np.matvec(stills, own))
            found -= np.vecmat(cosines.inner_lamps @ shares, stills)
        return np.asarray(found)

    @property
    def _stills(self) -> slice:
        return slice(self.cosines.bank.modes.shape[1], None)

    def _lamp_shares(self, right: Floats) -> Floats:
        """[polynomial, still]: the solution of the normal equations with this right side."""
        stills = self.whiteners[:, self._stills]
        normal = np.einsum("bpq,bcd->pcqd", self.cosines.lamp_grams, stills @ stills.swapaxes(1, 2))
        return np.linalg.solve(normal.reshape(right.size, -1), right.ravel()).reshape(right.shape)

    def _completed(self, coefficients: Floats) -> Floats:
        """With the likeliest polynomials in the stills, by generalised least squares.

        A lamp hides those of the clutter. Left at zero, they would say that the modes have no
        long waves either, and those would stand out as flaws, mostly in the corners.
        """
        cosines, stills = self.cosines, self._stills
        flat = coefficients.reshape(-1, cosines.channels).copy()
        precisions = self.whiteners @ self.whiteners[:, stills].swapaxes(1, 2)
        bands = zip(cosines.members, precisions, strict=True)
        right = np.sum([cosines.lamps[own].T @ (flat[own] @ matrix) for own, matrix in bands], 0)
        flat[:, stills] -= cosines.lamps @ self._lamp_shares(right).astype(flat.dtype)
        return flat.reshape(coefficients.shape)

    def whitened(self, coefficients: Floats) -> Floats:
        if self.stills:
            coefficients = self._completed(coefficients)
        flat = coefficients.reshape(-1, coefficients.shape[-1])
        white = np.empty((len(flat), self.whiteners.shape[2]), flat.dtype)
        for members, whitener in zip(self.cosines.members, self.whiteners, strict=True):
            white[members] = flat[members] @ whitener.astype(flat.dtype)
        return white.reshape(*self.cosines.shape, -1)
