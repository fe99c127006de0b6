"""What a recording would show without flaws, through its own camera, lamp and surface.

    recorded = offset(pixel) + gain(pixel) · (sound + correction(time) + contrast) + level

The gain is the lamp, the emissivity and the counts per kelvin at once. `correction` is what the
sound model's curve lacks. The level is a few patterns with a free strength in each bin: a drift of
the whole picture, and the spreading of an uneven lamp's heat. All are found by alternating least
squares on the sound areas.
"""

import itertools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, special

from heatsight.arrays import Floats, Indices, Mask
from heatsight.inverse.maps.film.conditioning import Record
from heatsight.inverse.maps.film.inpainting import inpainted
from heatsight.inverse.maps.film.spreading import ERROR, PATTERNS, LampSpreading
from heatsight.inverse.maps.settings import Map

_LAMP_DEGREE = 4
_UNEVEN = 0.02  # the scatter from which on a lamp's own spreading is worth its patterns
_CORRECTION_NOISE = 0.005  # of the sound curve: the most that noise may put into `correction`
_TEXTURE = 4.5  # median absolute deviations: three standard deviations
_SHARED = 0.25  # of a pixel's signal, that two of its neighbours have if it comes from below
_STEP, _STEP_AREA = 0.03, 0.05  # a step changes so much of the sound curve, in so much of the view
_MODEL_ERROR = 1e-3  # of the sound curve, which no number of pixels averages out
_FEWEST_PIXELS = 16  # that make a picture, whose level can be told from a flaw


class Background:
    """Arrays are [sensor, bin] in units of the noise, with any free offset projected out.

    `sound` and `contrast` are temperatures, before the gain.
    """

    def __init__(self, record: Record, settings: Map, sound: Floats) -> None:
        self.record = record
        self.spreads: Floats = np.zeros(2)
        """How far heat spreads during the film, in rows and in columns, if that is known."""
        self._spreading: LampSpreading | None = None
        self.steps: list[Floats] = []
        """The `step_patterns` of a specimen whose thickness varies."""
        self.weights = (1 / record.noise).astype(np.float32)
        timed_film = record.is_film and record.times is not None and len(record.noise) > 2
        self.free_offset = timed_film
        self.free_level = record.is_film and record.valid.sum() >= _FEWEST_PIXELS
        self.recorded = self.whitened(record.values)
        self._recorded_means = self.mean(record.values.astype(float))
        self.valid = record.valid.copy()
        self.set_sound(sound)
        changes = bool(np.nanmax(np.ptp(sound, axis=1)) > 1e-6)
        absolute = not timed_film or (settings.unknown == "source" and record.calibrated)
        timed = record.times is not None
        self.free_gain = changes and timed and (not absolute or settings.uneven_heating)
        self._steady_lamp = settings.uneven_heating and record.is_film and not timed
        self.contrast = np.zeros_like(self.recorded)
        self.contrast_means = np.zeros(len(self.valid), np.float32)
        self.gain: Floats = np.ones(len(self.valid), np.float32)
        self.typical_gain = 1.0
        self.correction = np.zeros(len(self.weights), np.float32)
        self.patterns = np.zeros((len(self.valid), 0), np.float32)
        """[sensor, pattern]; the first is uniform."""
        self.levels = np.zeros((0, len(self.weights)), np.float32)
        self.residual = np.zeros_like(self.recorded)
        self.quiet = self.valid.copy()
        """The sensors that the levels were last fitted to."""
        self.update()
        if record.is_film and min(record.shape) > 2:
            self.valid &= ~self._lone_pixels()
            self.update()

    def centred(self, values: Floats) -> Floats:
        """[..., bin] less their weighted mean, if the offset is free."""
        if not self.free_offset:
            return values
        squares = self.weights.astype(float) ** 2
        means = (values @ (squares / squares.sum())).astype(values.dtype)
        return np.asarray(values - means[..., None])

    def whitened(self, values: Floats) -> Floats:
        """[..., bin] in units of the noise. It is linear."""
        return np.asarray(self.centred(values) * self.weights / self.record.noisiness, values.dtype)

    def mean(self, values: Floats) -> Floats:
        """[...]: the part of [..., bin] that a free offset takes, in units of the noise."""
        return np.asarray(values @ (self.weights**2 / np.linalg.norm(self.weights)))

    def set_sound(self, sound: Floats) -> None:
        """`sound` is [sensor, bin] in °C, or [1, bin] where all sensors see the same."""
        self.valid &= np.isfinite(sound).all(axis=1)
        self.sound = self.whitened(np.nan_to_num(sound)).astype(np.float32)
        self._sound_means = self.mean(np.nan_to_num(sound))

    def expected(self, sensors: Indices | slice = slice(None)) -> Floats:
        """The temperatures that the gain multiplies."""
        sound = self.sound if len(self.sound) == 1 else self.sound[sensors]
        return np.asarray(self.contrast[sensors] + (sound + self.correction))

    def typical_curve(self) -> Floats:
        """[bin]: the sound curve that most sensors see."""
        sound = self.sound if len(self.sound) == 1 else self.sound[self.valid]
        return np.asarray(
            np.median(sound[:: len(sound) // 500 + 1], axis=0) + self.correction, float
        )

    def curve_error(self, least: bool = False) -> float:
        """The share of the sound areas' curve that the model misses, beyond what noise does.

        Under an even lamp the correction and the level can grow against each other. With `least`
        only what is left of the two together counts, if that is less.
        """
        if not self.free_gain:
            return 0.0
        errors = [self.correction]
        if least and len(self.levels) and self.typical_gain:
            errors.append(self.correction + self.levels[0] / self.typical_gain)
        shares = []
        for error in errors:
            curve = self.typical_curve() - self.correction + error
            aside = error - (error @ curve) / (curve @ curve) * curve
            shares.append(float(np.linalg.norm(aside) / np.linalg.norm(curve)))
        return max(min(shares) - _CORRECTION_NOISE, 0.0)

    def levelled(self, sensors: Indices | slice = slice(None)) -> Floats:
        return np.asarray(self.recorded[sensors] - self.patterns[sensors] @ self.levels)

    def update(self, sound_areas: Mask | None = None) -> None:
        """Fit all to the present `contrast`."""
        areas = self.valid if sound_areas is None else self.valid & sound_areas
        areas = areas if areas.sum() >= _FEWEST_PIXELS else self.valid
        for _ in range(2 if self.free_level else 0):
            self.refit_gains()
            self.quiet = self._without_outliers(areas)
            self._fit_levels(self.quiet)
        self.refit_gains()

    def restart(self, sound_areas: Mask | None = None) -> None:
        """As `update`, from nothing, where the last fit took damage or dead pixels for sound."""
        self.correction[:] = self.levels[:] = 0
        self._spreading = None
        self.update(sound_areas)
        self.update(sound_areas)

    def refit_gains(self) -> None:
        expected, self.residual = self.expected(), self.levelled()
        if self.free_gain:
            squares = np.maximum(_dots(expected, expected), 1e-20)
            self.gain = _dots(self.residual, expected) / squares
            self.typical_gain = float(
                np.median(self.gain[self.valid][:: len(self.gain) // 5000 + 1])
            )
            expected *= self.gain[:, None]
        self.residual -= expected
        self.residual[~self.valid] = 0

    def surface_means(self, sensors: Indices | slice = slice(None)) -> Floats:
        """The film's `mean`, less that of the sound model and of the flaws."""
        sound = self._sound_means if len(self._sound_means) == 1 else self._sound_means[sensors]
        flaws = self.gain[sensors] * self.contrast_means[sensors]
        return np.asarray(self._recorded_means[sensors] - self.typical_gain * sound - flaws)

    def _stills(self) -> list[Floats]:
        """What the gain and the offset take: the parts along `typical_curve` and a constant."""
        images = self.gain * np.linalg.norm(self.typical_curve()), self.surface_means()
        return [image.reshape(self.record.shape) for image in images]

    def still_images(self) -> Floats:
        """[pixel, 2]: the stills, less their smooth parts."""
        used = self.quiet.reshape(self.record.shape)
        rough = [(image - smooth_fit(image, used)).ravel() for image in self._stills()]
        return np.asarray(np.column_stack(rough) * self.valid[:, None], np.float32)

    def mark_errors(self) -> Floats:
        """[sensor]: what the noise in `correction` leaves on a mark, whose gain stands out."""
        if not (self.free_gain and self.free_offset):
            return np.zeros(len(self.valid))
        gains, used = self._stills()[0], self.quiet.reshape(self.record.shape)
        apart = np.abs(gains - smooth_fit(gains, used)).ravel() * self.valid
        # A surface's ordinary texture changes sign, and averages out.
        texture = _TEXTURE * np.median(apart[self.valid])
        return np.asarray(_CORRECTION_NOISE * np.maximum(apart - texture, 0), float)

    def spreading_errors(self) -> Floats:
        """[sensor]: what the patterns leave of an uneven lamp's spreading."""
        if self._spreading is None:
            return np.zeros(len(self.valid))
        patterns, levels = self.patterns[:, 1 : 1 + PATTERNS], self.levels[1 : 1 + PATTERNS]
        squares = _dots(patterns @ (levels @ levels.T), patterns).reshape(self.record.shape)
        # The spreading changes its sign a little way in from an edge, and its error doesn't.
        sizes = ndimage.maximum_filter(
            np.sqrt(np.maximum(squares, 0)), (2 * self.spreads).astype(int) + 1
        )
        return np.asarray(ERROR * sizes.ravel() * self.valid, float)

    def still_scatter(self) -> Floats:
        """[2]: of the stills' sound areas in units of the noise, on the scale where it is most."""
        used, variances = self.quiet.reshape(self.record.shape), np.ones(2)
        (row, column), stills = np.nonzero(used), self._stills()
        for side in (1, 4, 16):
            blocks = row // side * used.shape[1] + column // side
            counts = np.bincount(blocks)
            for index, image in enumerate(stills):
                sums = np.bincount(blocks, image[used] - image[used].mean(dtype=float))[counts > 0]
                variances[index] = max(variances[index], np.mean(sums**2 / counts[counts > 0]))
        return np.sqrt(variances)

    def _without_outliers(self, areas: Mask) -> Mask:
        """Less the flaws that aren't subtracted yet, whose residuals are unlike the median's."""
        shares = self.gain / self.typical_gain if self.typical_gain else np.ones_like(self.gain)
        # A step is no flaw, however roughly the model has it: its pixels count among themselves.
        kinds = np.zeros(len(areas), int)
        if self.steps:
            kinds = np.rint(2 * self.steps[-1]).astype(int)
        quiet = areas.copy()
        for kind in np.unique(kinds[areas]).tolist():
            own = np.flatnonzero(areas & (kinds == kind))
            some = slice(None, None, len(own) // 5000 + 1)
            usual = np.median(self.residual[own[some]], axis=0)
            apart = self.residual.take(own, axis=0)
            apart -= np.outer(shares[own], usual)
            energies = _dots(apart, apart)
            limit = max(
                special.chdtri(len(self.weights), 1e-4), 3 * float(np.median(energies[some]))
            )
            quiet[own] = energies <= limit
        return quiet

    def _fit_levels(self, quiet: Mask) -> None:
        gain = self.gain[quiet].astype(float)
        before = np.column_stack([gain, self.patterns[quiet]])
        left = before @ np.vstack([self.correction, self.levels])
        left += self.residual.compress(quiet, axis=0)
        self.patterns = self._patterns(quiet)
        columns = self.patterns[quiet].astype(float)
        if not self.free_gain:
            self.levels = np.linalg.lstsq(columns, left)[0].astype(np.float32)
            return
        # Where the gain is even, a drift can't be told from the correction, which then takes both.
        columns = np.column_stack([gain, columns])
        normal = columns.T @ columns
        strength = np.linalg.norm(self.sound, axis=1).max() * np.sqrt(np.mean(gain**2))
        normal[1, 1] += len(self.weights) / (2 * _CORRECTION_NOISE * strength) ** 2
        # Patterns that the quiet pixels hardly hold must not run wild elsewhere.
        sizes = np.where(np.arange(len(normal))[::-1] < len(self.steps), _STEP, 1.0)[2:]
        normal[2:, 2:] += np.diag(len(gain) * (_MODEL_ERROR / sizes) ** 2)
        normal += 1e-12 * np.diag(normal.diagonal())
        found = np.linalg.solve(normal, columns.T @ left).astype(np.float32)
        self.correction, self.levels = found[0], found[1:]

    def _patterns(self, quiet: Mask) -> Floats:
        shape = self.record.shape
        found: list[Floats] = [np.ones(len(self.valid))]
        if self._steady_lamp:
            return np.asarray(polynomials(shape).reshape(-1, len(quiet)).T, np.float32)
        if self.free_gain and self.spreads.any():
            lamp = smooth_fit(self.gain.reshape(shape), quiet.reshape(shape))
            found += self._of_spreading(lamp, quiet)
        if self.free_gain and self.steps:
            lamp = smooth_fit(self.gain.reshape(shape), quiet.reshape(shape)).ravel()
            found += [image * lamp / np.abs(lamp).max() for image in self.steps]
        return np.column_stack(found).astype(np.float32)

    def _of_spreading(self, lamp: Floats, quiet: Mask) -> list[Floats]:
        """Where there are any, they are the patterns that follow the first."""
        if lamp.std() <= _UNEVEN * abs(lamp.mean()):
            self._spreading = None
            return []
        if self._spreading is None or not np.allclose(self._spreading.spreads, self.spreads, 0.1):
            self._spreading = LampSpreading(self.record.shape, self.spreads)
        else:
            levels, curve = self.levels[1 : 1 + PATTERNS], self.typical_curve()
            levels = (levels - np.outer(levels @ curve, curve) / (curve @ curve)).astype(np.float32)
            self._spreading.correct(levels, levels @ self.residual.T * quiet)
        return list(self._spreading.patterns(lamp / np.abs(lamp).max()))

    def step_patterns(self) -> list[Floats]:
        """Where the model's own film has steps: their edges, which may lie a little aside, and
        last the steps themselves, which may cool a little otherwise."""
        if len(self.sound) == 1 or not self.record.is_film or self.record.times is None:
            return []
        curve = np.median(self.sound[self.valid][:: len(self.sound) // 500 + 1], axis=0)
        apart = (
            self.sound - np.outer(self.sound @ curve, curve) / (curve @ curve or 1.0)
        ) * self.valid[:, None]
        if np.quantile(_dots(apart, apart), 1 - _STEP_AREA) <= _STEP**2 * (curve @ curve):
            return []
        image = (apart @ np.linalg.eigh(apart.T @ apart)[1][:, -1]).reshape(self.record.shape)
        image = inpainted(image[..., None], self.valid.reshape(image.shape))[..., 0]
        slopes = [np.gradient(image, axis=axis) for axis in (0, 1) if image.shape[axis] > 1]
        images = [*slopes, np.linalg.norm(slopes, axis=0), ndimage.laplace(image), image]
        largest = [np.abs(one).max() for one in images]
        return [
            one.ravel() / size
            for one, size in zip(images, largest, strict=True)
            if size > 0.01 * largest[-3]
        ]

    def step_error(self) -> float:
        """The share of the sound curve by which the model's steps are off."""
        if not (self.free_gain and self.steps):
            return 0.0
        curve = self.typical_curve()
        aside = self.levels[-1] - (self.levels[-1] @ curve) / (curve @ curve) * curve
        return float(np.linalg.norm(aside) / np.linalg.norm(curve) / abs(self.typical_gain))

    def _lone_pixels(self) -> Mask:
        """Those that blink or drift alone. Heat and optics spread any flaw over its neighbours."""
        images = self.residual.reshape(*self.record.shape, -1)
        apart = (images - ndimage.uniform_filter(images, (3, 3, 1))).reshape(self.residual.shape)
        energies, bins = _dots(apart, apart), len(self.weights)
        usual = max(float(np.median(energies[self.valid])) / bins, 1.0)
        suspects = np.flatnonzero(energies > usual * special.chdtri(bins, 0.1 / len(energies)))
        padded = np.pad(np.arange(len(energies)).reshape(self.record.shape), 2, "reflect")
        around = sliding_window_view(padded, (5, 5))[np.divmod(suspects, self.record.shape[1])]
        lone = np.zeros(len(energies), bool)
        for pixel, others in zip(suspects.tolist(), around, strict=True):
            heights = self.residual[others] @ apart[pixel]
            heights -= np.median(heights)
            lone[pixel] = np.sort(heights[1:4, 1:4], axis=None)[-3] < _SHARED * heights[2, 2]
        return lone


def _dots(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.einsum("sb,sb->s", first, second))


def _legendre(shape: tuple[int, int]) -> tuple[Floats, Floats, list[tuple[int, int]]]:
    """Tables [row, order] and [column, order], and the pairs of orders up to the lamp's degree."""
    rows, columns = (
        np.polynomial.legendre.legvander(np.linspace(-1, 1, n), min(_LAMP_DEGREE, n - 1))
        for n in shape
    )
    pairs = itertools.product(range(rows.shape[1]), range(columns.shape[1]))
    return rows, columns, [pair for pair in pairs if sum(pair) <= _LAMP_DEGREE]


def polynomials(shape: tuple[int, int]) -> Floats:
    """[polynomial, row, column]: those that an uneven lamp may be made of."""
    rows, columns, pairs = _legendre(shape)
    return np.array([np.outer(rows[:, i], columns[:, j]) for i, j in pairs])


def smooth_fit(image: Floats, used: Mask) -> Floats:
    """The polynomial that fits the used pixels best."""
    rows, columns, pairs = _legendre((image.shape[0], image.shape[1]))
    i, j = np.array(pairs).T
    r, c = (index[:: used.sum() // 5000 + 1] for index in np.nonzero(used))
    shares = np.linalg.lstsq(rows[r][:, i] * columns[c][:, j], image[r, c])[0]
    return np.asarray((rows[:, i] * shares) @ columns[:, j].T)
