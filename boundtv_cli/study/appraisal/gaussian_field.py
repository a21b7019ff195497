"""The Gaussian random field that stands for all the models a reservoir might have.

    e(t, x) = centre(t, x) + envelope(x) · Σ root[t, j] · c[j, k] · cos_k(x)

e is the equivalent pressure, which is the model itself unless the rock is nonlinear. cos_k
are the orthonormal cosines of the DCT over the cells, and the coefficients c are independent, with
variances in proportion to (1 + k²ℓ²)^(−(n + 1)/2) on n axes. That is the spectrum of the covariance
exp(−distance/ℓ). It falls with wavenumber as that of a field of blocks does, so the field is rough
enough to hold what TV smooths away. The length ℓ and the amplitude are left to the data.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.problem.inputs import InversionInputs
from boundtv_cli.problem.timeline import Timeline
from boundtv_cli.solver.variation import wavenumbers_squared

LENGTH_COUNT = 4  # values of ℓ, from under a depth to the reservoir's span; a judgement
MIN_LENGTH = 0.6  # the least ℓ, in depths; a judgement of the least that the surface can resolve
# envelope² ∝ ENVELOPE_FLOOR² + the model's local mean square over its overall one. The floor and
# the window are tuned on random fields. A lower floor misses blocks that no station sees.
ENVELOPE_FLOOR = 1.0
ENVELOPE_WINDOW = 1.25  # the standard deviation of the local mean's Gaussian window, in depths
# The share of a series' variance that does not follow the model's own history. A judgement: up to
# 0.8, it made no difference on random fields.
RANDOM_WALK_SHARE = 0.3
FREE_STEP = 0.5  # an interval's change in a free history, in amplitudes; a judgement
WIENER_CUTOFFS = (1.0, 2.0, 3.0, 4.0, 5.0)  # k · depth at which noise may take over; a judgement
MAX_MODES = 16384  # coefficients that the data may inform; a judgement, which limits the memory


@dataclass(frozen=True)
class GaussianField:
    """The field's mean, and its covariance at an amplitude of 1 for each of a few lengths."""

    centre: Array
    """(dates, *cells): the expected model if there is one, or else 0, held within the bounds."""
    envelope: Array
    """(*cells): the local amplitude. Its rms is 1, and it is 0 where the model is fixed."""
    root: Array
    """(dates, time modes): the covariance between dates is root · rootᵀ."""
    steps: tuple[float, ...]
    """The cells' width along each axis. This, `depth` and the values of ℓ are in metres."""
    depth: float
    lengths: Array
    has_rates: bool

    @classmethod
    def around(cls, inputs: InversionInputs, model: Array) -> "GaussianField":
        """The field for these inputs, which varies most where and when `model` does."""
        reservoir, shape = inputs.reservoir, inputs.reservoir.grid.shape
        steps, (lower, upper) = reservoir.grid.steps, inputs.space.bounds()
        equivalent = reservoir.law.equivalent_pressure
        expected = np.zeros(inputs.space.shape) if inputs.prior is None else inputs.prior
        centre = equivalent(inputs.space.by_date(expected.clip(lower, upper)))
        free = np.broadcast_to(np.less(*reservoir.bounds()), shape)
        change = (equivalent(inputs.space.by_date(model)) - centre) * free

        width = ENVELOPE_WINDOW * inputs.height
        window = np.exp(-wavenumbers_squared(shape, steps) * width**2 / 2)
        power, cover = (
            np.asarray(fft.idctn(window * fft.dctn(values))).clip(0)
            for values in (np.mean(change**2, axis=0), free * 1.0)
        )
        activity = free * power / cover.clip(1e-6)
        count = max(int(free.sum()), 1)
        square = free * (ENVELOPE_FLOOR**2 + activity / (activity.sum() / count or 1.0))
        span = float(max(np.multiply(shape, steps)))
        return cls(
            centre,
            np.sqrt(square / (square.sum() / count or 1.0)),
            _time_root(inputs.time, change.reshape(len(change), -1)),
            steps,
            inputs.height,
            np.geomspace(min(MIN_LENGTH * inputs.height, span / 12), span, LENGTH_COUNT),
            inputs.time.has_rates,
        )

    def jump_covariances(self) -> Array:
        """(kinds, time modes, time modes): how a jump at a region's border may vary in time.

        It follows the field's histories. Under rates it may also change freely in each interval.
        """
        own, steps = np.eye(self.root.shape[1]), np.diff(self.root, axis=0) / FREE_STEP
        return np.array([own, own + np.linalg.inv(steps.T @ steps)] if self.has_rates else [own])

    @cached_property
    def spectra(self) -> Array:
        """(lengths, cells): the variance of each cosine's coefficient, with a mean of 1."""
        squares = wavenumbers_squared(self.envelope.shape, self.steps).ravel()
        spectra = (1 + np.outer(self.lengths**2, squares)) ** (-(self.envelope.ndim + 1) / 2)
        return np.asarray(spectra / spectra.mean(axis=1, keepdims=True))

    @cached_property
    def modes(self) -> tuple[Array, Array]:
        """The time mode and the cosine of each coefficient that the data may inform, ascending.

        They are those of most variance. Any others keep their whole variance.
        """
        variances = np.outer(np.sum(self.root**2, axis=0), self.spectra[1])
        count = min(MAX_MODES, variances.size)
        kept = np.sort(np.argpartition(-variances.ravel(), count - 1)[:count])
        time, cosine = np.divmod(kept, self.envelope.size)
        return time, cosine

    def zeros(self) -> Array:
        """(time modes, cells): a coefficient of 0 for every mode."""
        return np.zeros((self.root.shape[1], self.envelope.size))

    def synthesise(self, coefficients: Array) -> Array:
        """(dates, *cells): the departure from `centre` that these coefficients give."""
        spectra = (self.root @ coefficients).reshape(self.centre.shape)
        axes = range(1, spectra.ndim)
        return np.asarray(self.envelope * fft.idctn(spectra, axes=axes, norm="ortho"))

    def of_modes(self, coefficients: Array) -> Array:
        """`synthesise`, for the coefficients in `modes` alone."""
        table = self.zeros()
        table[self.modes] = coefficients
        return self.synthesise(table)

    def analyse(self, values: Array) -> Array:
        """The adjoint of `synthesise`."""
        return self.root.T @ cosines(values.reshape(self.centre.shape) * self.envelope)

    def region_probes(self, region: Mask) -> Array:
        """Coefficients, in `modes`, of the fields whose data best measure a region's last mean.

        The ground damps a wavenumber k by exp(−k · depth). Each row is the region after the Wiener
        filter that undoes this up to one of the `WIENER_CUTOFFS`.
        """
        marked = np.zeros(self.centre.shape)
        marked[-1] = region
        cosine, spectrum = self.modes[1], self.spectra[1, self.modes[1]]
        k = self.depth * np.sqrt(wavenumbers_squared(region.shape, self.steps).ravel()[cosine])
        signal = spectrum * np.exp(-2 * k)
        noises = signal[np.abs(k - np.array(WIENER_CUTOFFS)[:, None]).argmin(axis=1), None]
        rows = self.analyse(marked)[self.modes] * spectrum / (signal + noises)
        lengths = np.linalg.norm(rows, axis=1, keepdims=True).clip(1e-200)
        return np.asarray(rows / lengths * np.sqrt(spectrum.sum()))


def cosines(maps: Array) -> Array:
    """(maps, *cells) to (maps, cells): the orthonormal DCT of each."""
    spectra = fft.dctn(maps, axes=range(1, maps.ndim), norm="ortho")
    return np.reshape(spectra, (len(maps), -1))


def _time_root(time: Timeline, change: Array) -> Array:
    """A root of the covariance between dates: the model's own, mixed with a random walk's."""
    if time.count == 1:
        return np.ones((1, 1))
    days = np.diff(np.asarray(time.dates)).astype(float)
    # Half of each step's variance goes by its length, so that close dates may differ too.
    clock = np.cumsum([0.0 if time.starts_at_zero else 2.0, *(1 + days / days.mean())])
    own = change @ change.T
    covariance = RANDOM_WALK_SHARE * np.minimum.outer(clock, clock) / clock[-1]
    covariance += (1 - RANDOM_WALK_SHARE) * own / (own.max() or 1.0)
    first = time.free.start
    variances, histories = np.linalg.eigh(covariance[first:, first:] / covariance.max())
    return np.pad(histories * np.sqrt(variances.clip(0)), ((first, 0), (0, 0)))
