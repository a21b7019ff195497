"""The posterior of the Gaussian field, by Bayesian linear inversion.

The equations are y = Bc + ε, with ε ~ N(0, σ²I) and c ~ N(0, σ²ρS), where S is the field's spectrum
at a length ℓ. Given ρ and ℓ, and with K = I + ρBSBᵀ, any sum g·c is normal, with

    mean ρ gᵀSBᵀK⁻¹y  and  variance σ² (ρ gᵀSg − ρ² gᵀSBᵀK⁻¹BSg).

σ, ρ and ℓ are not fitted but averaged over, each by how well it explains the data, which is what
widens the ranges where stations are few. The amplitude σ√ρ has a flat prior. So has σ, unless it is
stated. With q = yᵀK⁻¹y + the discarded squares, integrating over σ leaves the weight

    √ρ · det(K)^(−1/2) · q^(−ν/2),

and Student's t with ν degrees of freedom in place of the normal distribution.

A region is often named because it is a compartment, and a blurred model is most wrong for just
that case. So for each region's own sums, the field may also jump at that region's border.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.special import ndtr, ndtri, stdtrit

from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.study.appraisal.compression import Equations
from boundtv_cli.study.appraisal.gaussian_field import GaussianField, cosines

STATED_SIGMA_DOF = 4  # a stated sigma counts as this many residuals; a judgement
# The values of ρ tried, as the strongest pattern's signal over the noise in variance. Derived: they
# run from no signal to the limit of double precision, in steps finer than the data can tell apart.
SIGNAL_TO_NOISE = np.geomspace(1e-2, 1e14, 161)
QUANTILES = 32  # evenly spaced quantiles of (ℓ, ρ) that stand for all; a judgement
# The next five are tuned on random fields, for true blocks and for boxes placed at random.
# The prior probability that a region is a compartment, at each `Posterior.resolved_fraction`.
# Ample data reveal a jump themselves, but with scant data the prior must allow for it.
JUMP_PRIOR = {0.06: 0.03, 0.6: 0.3}
TINY_JUMP_PRIOR = {0.1: 0.005, 0.3: 0.07, 0.6: 0.2}
# A region narrower than both of these has a probability between the two, by its area.
USUAL_DEPTHS = 2.5
USUAL_SHARE = 0.25  # of the reservoir's width
JUMP_SIZE = 2.0  # the jump's standard deviation, in local amplitudes of the field
HISTORY_STEPS = 2  # of `with_learnt_histories`; tuned on random series
HISTORY_FLOOR = 0.5  # added to its M and Γ, so that a history which no data see stays; a judgement
BISECTIONS = 16  # derived: they find a quantile to 10⁻⁵ of the span of the mixture's parts


@dataclass(frozen=True)
class _AtLength:
    """The posterior at one length ℓ, in the eigenvectors of BSBᵀ."""

    index: int
    vectors: Array
    values: Array
    """y in those eigenvectors."""
    ratios: Array
    """The values of ρ that were kept. Each has an entry of `weights`, `squares` and `damping`."""
    weights: Array
    squares: Array
    """q, at each value of ρ."""
    damping: Array
    """(ratios, equations): the eigenvalues of K⁻¹."""


class Posterior:
    """The field given the equations."""

    def __init__(self, field: GaussianField, equations: Equations) -> None:
        self.field, self._rows = field, equations.rows
        stated = STATED_SIGMA_DOF if equations.noise_stated else 0
        self.dof = max(equations.count + (stated - 1 if stated else -2), 1)
        """ν, the degrees of freedom of Student's t."""
        tried, evidence = [], []
        for spectrum in field.spectra:
            scaled = equations.rows * np.sqrt(spectrum[field.modes[1]])
            eigenvalues, vectors = np.linalg.eigh(scaled @ scaled.T)
            values, ratios = equations.values @ vectors, SIGNAL_TO_NOISE / eigenvalues[-1]
            damping = 1 / (1 + np.outer(ratios, eigenvalues.clip(0)))
            squares = (damping @ values**2 + equations.discarded_squares + stated).clip(1e-200)
            tried.append((vectors, values, ratios, squares, damping))
            log_volume = np.log(ratios) + np.log(damping).sum(axis=1)
            evidence.append((log_volume - self.dof * np.log(squares)) / 2)

        cumulative = np.cumsum(np.exp(np.ravel(evidence) - np.max(evidence)))
        levels = cumulative[-1] * (np.arange(QUANTILES) + 0.5) / QUANTILES
        picks = np.searchsorted(cumulative, levels)
        shares = np.bincount(picks, minlength=len(cumulative)).reshape(len(tried), -1) / QUANTILES
        self._lengths = []
        for n, (vectors, values, ratios, squares, damping) in enumerate(tried):
            kept = shares[n] > 0
            if kept.any():
                by_ratio = ratios[kept], shares[n, kept], squares[kept], damping[kept]
                self._lengths.append(_AtLength(n, vectors, values, *by_ratio))
        resolved = sum(at.weights @ np.sum(1 - at.damping, axis=1) for at in self._lengths)
        self.resolved_fraction = float(resolved / equations.count)
        """The share of the data that the field takes up as signal: near 0 if they are ample."""

    @property
    def noise(self) -> float:
        """σ, the size of the noise in the equations' unit."""
        return float(np.sqrt(sum(at.weights @ at.squares for at in self._lengths) / self.dof))

    def interpolate(self, table: dict[float, float]) -> float:
        """The value at this `resolved_fraction`, interpolated in a table of them."""
        return float(np.interp(self.resolved_fraction, list(table), list(table.values())))

    def mean(self) -> Array:
        """(dates, *cells): the expected equivalent pressure."""
        coefficients = self.field.zeros()
        for at in self._lengths:
            gain = (at.weights * at.ratios) @ at.damping
            coefficients[self.field.modes] += self._back_project(at, gain * at.values)
        return self.field.centre + self.field.synthesise(coefficients)

    def draw(self, generator: np.random.Generator) -> Array:
        """(dates, *cells): one plausible equivalent pressure, at the typical σ.

        A draw from the prior is corrected by the inversion of its own misfit to noisy data.
        """
        field = self.field
        choices = [(at, n) for at in self._lengths for n in range(len(at.ratios))]
        at, n = choices[generator.choice(len(choices), p=[at.weights[n] for at, n in choices])]
        noise, ratio = np.sqrt(at.squares[n] / self.dof), at.ratios[n]
        coefficients = generator.standard_normal(field.zeros().shape)
        coefficients *= noise * np.sqrt(ratio * field.spectra[at.index])
        predicted = self._rows @ coefficients[field.modes]
        misfit = at.values - (predicted + generator.normal(0, noise, len(predicted))) @ at.vectors
        coefficients[field.modes] += self._back_project(at, ratio * at.damping[n] * misfit)
        return field.centre + field.synthesise(coefficients)

    def time_moments(self) -> tuple[Array, Array]:
        """Σ c cᵀ over the cosines for the mean's coefficients c, and what the prior expects of it.

        Both are (time modes, time modes), in units of the prior's variance, at the likeliest ℓ, ρ.
        """
        at = max(self._lengths, key=lambda at: at.weights.sum())
        n, (time, cosine) = at.weights.argmax(), self.field.modes
        root, used = np.sqrt(at.damping[n]), np.unique(cosine, return_inverse=True)[1]
        rows = (at.vectors * root).T @ self._rows
        rows *= np.sqrt(at.ratios[n] * self.field.spectra[at.index, cosine])
        table = np.zeros((self.field.root.shape[1], used.max() + 1))

        def moments(coefficients: Array) -> Array:
            table[time, used] = coefficients
            return table @ table.T

        return moments(root * at.values @ rows / self.noise), np.sum([*map(moments, rows)], axis=0)

    def _back_project(self, at: _AtLength, values: Array) -> Array:
        """SBᵀ applied to a vector that is given in the eigenvectors of BSBᵀ."""
        spectrum = self.field.spectra[at.index, self.field.modes[1]]
        return np.asarray(spectrum * (at.vectors @ values @ self._rows))

    def _responses(self, spectra: Array) -> Array:
        """(maps, equations, time modes): B applied to each map's cosines in each time mode."""
        time, cosine = self.field.modes
        ends = np.searchsorted(time, np.arange(self.field.root.shape[1] + 1))
        parts = map(slice, ends[:-1], ends[1:])
        return np.stack([spectra[:, cosine[p]] @ self._rows[:, p].T for p in parts], axis=-1)

    def _jump_prior(self, region: Mask) -> float:
        """The prior probability that the field jumps at this region's border."""
        field, axes = self.field, region.ndim
        cell = np.prod(field.steps) ** (1 / axes)
        whole = cell * np.count_nonzero(field.envelope) ** (1 / axes)
        usual = min(USUAL_DEPTHS * field.depth, USUAL_SHARE * whole)
        size = min(1.0, region.sum() * (cell / usual) ** axes)
        return float(
            size * self.interpolate(JUMP_PRIOR) + (1 - size) * self.interpolate(TINY_JUMP_PRIOR)
        )

    def sums(self, region: Mask, weights: Array, periods: Array) -> tuple[Array, Array]:
        """The middle and the half-width of the 90% range of Σ weights · e, each as (sums, rows).

        `weights` is (sums, *cells), 0 outside the region. A row of `periods` weighs the dates.
        The posterior is a mixture, with parts for each (ℓ, ρ): without a jump, and with each kind.
        """
        field, root, count = self.field, periods @ self.field.root, len(weights)
        offset = periods @ (
            field.centre.reshape(len(field.root), -1) @ weights.reshape(count, -1).T
        )
        local = weights * field.envelope
        spectra, whole = cosines(local), local.reshape(count, -1).sum(axis=1)
        border = self._responses(cosines(region[None] * 1.0))[0]
        kinds = field.jump_covariances()
        p_jump, log_weights, means, variances = self._jump_prior(region), [], [], []
        for at in self._lengths:
            spread = spectra * field.spectra[at.index]  # Sg
            prior = np.outer(np.sum(spread * spectra, axis=1), np.sum(root**2, axis=1))  # gᵀSg
            cross = np.swapaxes(at.vectors.T @ self._responses(spread) @ root.T, 1, 2)  # BSg
            jump = at.vectors.T @ border
            for ratio, weight, square, damping in zip(
                at.ratios, at.weights, at.squares, at.damping, strict=True
            ):
                gain = ratio * cross * damping
                mean, variance = gain @ at.values, ratio * (prior - np.sum(gain * cross, axis=2))
                log_weights.append(np.log(weight * (1 - p_jump)))
                means.append(mean)
                variances.append(variance * square)
                # The jump's size in each time mode is a further unknown. `missed` is the part of a
                # unit jump that the field alone would not put into each sum.
                size, weighted = JUMP_SIZE**2 * ratio, jump.T * damping
                missed, rhs = whole[:, None, None] * root - gain @ jump, weighted @ at.values
                precisions = np.eye(len(rhs)) + size * weighted @ jump @ kinds
                covariances = size * kinds @ np.linalg.inv(precisions)
                # The first kind was learnt from these data, so its evidence stands for all kinds.
                rest = max(square - rhs @ (covariances[0] @ rhs), 1e-12 * square)
                odds = -(np.linalg.slogdet(precisions[0])[1] + self.dof * np.log(rest / square)) / 2
                for covariance in covariances:
                    log_weights.append(np.log(weight * p_jump / len(kinds)) + odds)
                    means.append(mean + missed @ (covariance @ rhs))
                    variances.append((variance + np.sum(missed @ covariance * missed, 2)) * rest)
        shares = np.exp(np.array(log_weights) - max(log_weights))
        halves = stdtrit(self.dof, 0.95) * np.sqrt(np.clip(variances, 0, None) / self.dof)
        low, high = _mixture_range(shares / shares.sum(), np.array(means), halves)
        return offset.T + (low + high) / 2, (high - low) / 2


def with_learnt_histories(field: GaussianField, equations: Equations) -> Posterior:
    """The posterior, with the prior's variance raised for each history that the data show more of.

    TV on rates can erase a change that reverses, such as a store's seasons, and a prior that
    follows the model would rule it out too. With M and Γ the two `time_moments`, the evidence is
    greatest where M = Γ. Each step multiplies the covariance over time by Γ^(−1/2) M Γ^(−1/2).
    """
    floor = HISTORY_FLOOR * np.eye(field.root.shape[1])
    each_cosine = sparse.eye_array(field.envelope.size, format="csr")
    for _ in range(HISTORY_STEPS):
        shown, expected = Posterior(field, equations).time_moments()
        whitener = _power(expected + floor, -1 / 2)
        mix = _power(whitener @ (shown + floor) @ whitener, 1 / 2, least=1.0)
        (time, cosine), field = field.modes, replace(field, root=field.root @ mix)
        old, new = (each_cosine[cosine] @ each_cosine[field.modes[1]].T).nonzero()
        entries = mix[time[old], field.modes[0][new]]
        change = sparse.csr_array((entries, (old, new)), (len(time), len(time)))
        equations = replace(equations, rows=equations.rows @ change)
    return Posterior(field, equations)


def _power(symmetric: Array, exponent: float, least: float = 0.0) -> Array:
    """A power of a symmetric matrix, whose eigenvalues are first raised to `least`."""
    values, vectors = np.linalg.eigh(symmetric)
    return np.asarray(vectors * values.clip(least) ** exponent @ vectors.T)


def _mixture_range(shares: Array, means: Array, halves: Array) -> Array:
    """The 5% and 95% values of a mixture of normal distributions along the first axis.

    `halves` are the half-widths of their own 90% ranges. The two values are found by bisection.
    """
    levels, sigmas = np.array([0.05, 0.95])[:, None, None], (halves / ndtri(0.95)).clip(1e-200)
    ends = np.array([means - halves, means + halves])
    below, above = ends.min(axis=1), ends.max(axis=1)
    for _ in range(BISECTIONS):
        middle = (below + above) / 2
        short = np.tensordot(shares, ndtr((middle[:, None] - means) / sigmas), (0, 1)) < levels
        below, above = np.where(short, middle, below), np.where(short, above, middle)
    return np.asarray((below + above) / 2)
