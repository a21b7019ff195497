"""Total variation on a grid of one to three axes: its value, proximal step and conjugate.

Φ takes weighted forward differences. A term is one cell's differences if TV is isotropic, and one
edge's otherwise. With t the length of a term of Φ(m − prior), and τ the smoothness, it costs

    t²/(2τ) up to t = τ, and t − τ/2 beyond,

which is Huber's function, and plain TV for τ = 0. The conjugate is p·Φ prior + τ|p|²/2 on the dual
ball, where every term of p has a length of at most 1.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from types import EllipsisType

import numpy as np
from scipy import sparse

from boundtv_cli.core.arrays import Array

Window = tuple[EllipsisType | slice, ...]


@dataclass(frozen=True)
class TimeAxis:
    """Makes the first axis time: it never joins the isotropic norm, and may run one way."""

    cost: float
    """The TV of a unit change in one cell between two dates."""
    direction: int = 0
    """1 if the model may only rise, -1 if it may only fall."""
    stretch: float = 1.0
    """Scales Φ's time rows, which gives them their own penalty and leaves TV as it is."""
    smoothness: float = 0.0
    """The threshold τ of the terms in time, which only a quadratic penalty sets."""


class Variation:
    """TV(m) = Σ |Φm|, or its Huber form, where the differences are zero past the last cell.

    `weights` has a number or an array for each axis of space. An array broadcasts to the model's
    shape, and its entry at a cell is for the edge to the next cell. Gradients have shape
    (axes, *shape). `cell` is the size of a cell, which only a quadratic penalty needs.
    `smoothness` is τ for the terms in space, in the unit of Φm, and broadcasts to their cells.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        weights: Sequence[float | Array],
        *,
        isotropic: bool = True,
        time: TimeAxis | None = None,
        cell: float = 1.0,
        smoothness: float | Array = 0.0,
    ) -> None:
        self.smoothness = np.asarray(smoothness, dtype=float)
        self.prior: Array | None = None
        """The model that costs nothing. `Problem` sets it, through `with_prior`."""
        self.grids: list[Window] = [(...,)]
        """The index of each of the grids that `Packing` has put side by side."""
        self._offsets: dict[np.dtype[np.floating], Array] = {}
        self.shape, self.time, self.cell = shape, time, cell
        self.isotropic = isotropic and len(weights) > 1
        self.space = slice(1 if time else 0, None)
        self.space_shape = shape[self.space]
        self.costs: list[Array] = [np.asarray(weight, dtype=float) for weight in weights]
        self.weights = list(self.costs)
        """Those of Φ, by axis. They differ from the `costs` in TV only along time."""
        self.largest_cost = max(float(weight.max()) for weight in self.costs) or 1.0
        """The greatest cost of a unit jump in space, which sets the scale of Φ."""
        self.time_limits = (-1.0, 1.0)
        self.time_limit = self.time_smoothness = 0.0
        """The dual ball's radius and τ for the terms in time, as Φ scales them."""
        if time:
            # Φ's time rows are scaled for the iteration's sake, and the dual's limits undo it.
            # The scale changes only the speed. It is a judgement: midway, on a log scale, between
            # the costs in space and in time, with a floor for a time that costs little or nothing.
            least = 10 * self.largest_cost / max(10, *shape[1:])
            scale = time.stretch * math.sqrt(self.largest_cost * max(time.cost, least))
            self.weights.insert(0, np.asarray(scale))
            self.costs.insert(0, np.asarray(float(time.cost)))
            self.time_limit = limit = time.cost / scale
            self.time_smoothness = time.smoothness / limit**2 if limit else 0.0
            self.time_limits = (
                -np.inf if time.direction > 0 else -limit,
                np.inf if time.direction < 0 else limit,
            )
        self._single = [weight.astype(np.float32) for weight in self.weights]

    def stretched(self, stretch: float) -> "Variation":
        """The same TV with another `TimeAxis.stretch`."""
        if self.time is None or stretch == self.time.stretch:
            return self
        time = replace(self.time, stretch=stretch)
        other = Variation(
            self.shape, self.costs[1:], isotropic=self.isotropic, time=time, cell=self.cell
        )
        return other.with_smoothness(self.smoothness).with_prior(self.prior)

    def with_smoothness(self, smoothness: float | Array) -> "Variation":
        """A copy with another threshold τ, which shares every array with this one."""
        other = copy.copy(self)
        other.smoothness = np.asarray(smoothness, dtype=float)
        return other

    def with_prior(self, prior: Array | None) -> "Variation":
        """The same TV, acting on m − `prior`."""
        if prior is self.prior:
            return self
        other = copy.copy(self)
        other.prior, other._offsets = prior, {}
        return other

    @property
    def plain(self) -> bool:
        """Whether this is Σ |Φm| itself, with no prior and no smoothness."""
        return self.prior is None and not self.smoothness.any() and not self.time_smoothness

    def departure(self, model: Array) -> Array:
        """m − prior, on which TV acts."""
        return model if self.prior is None else model - self.prior

    def offset(self, like: Array) -> Array | None:
        """Φ prior in the precision of `like`, or None without a prior."""
        if self.prior is None:
            return None
        if like.dtype not in self._offsets:
            prior = np.broadcast_to(self.prior, self.shape).astype(float)
            self._offsets[like.dtype] = self.apply(prior).astype(like.dtype, copy=False)
        return self._offsets[like.dtype]

    def weights_for(self, array: Array) -> list[Array]:
        """The weights in the precision of this array."""
        return self._single if array.dtype == np.float32 else self.weights

    def apply(self, model: Array, weights: Sequence[Array] | None = None) -> Array:
        """The weighted differences Φm, or the same with other `weights`."""
        gradient = np.empty((model.ndim, *model.shape), dtype=model.dtype)
        flat = model.reshape(-1)
        for axis, weight in enumerate(weights or self.weights_for(model)):
            stride, out = math.prod(model.shape[axis + 1 :]), gradient[axis]
            np.subtract(flat[stride:], flat[:-stride], out=out.reshape(-1)[:-stride])
            out[(slice(None),) * axis + (-1,)] = 0
            out *= weight
        return gradient

    def adjoint(self, dual: Array, weights: Sequence[Array] | None = None) -> Array:
        """The adjoint Φᵀp, which is minus the divergence of the flux weight · p."""
        model = np.zeros(dual.shape[1:], dtype=dual.dtype)
        flat = model.reshape(-1)
        for axis, weight in enumerate(weights or self.weights_for(dual)):
            stride, flux = math.prod(model.shape[axis + 1 :]), dual[axis] * weight
            flux[(slice(None),) * axis + (-1,)] = 0
            model -= flux
            flat[stride:] += flux.reshape(-1)[:-stride]
        return model

    def lengths(self, gradient: Array) -> Array:
        """The size of each spatial term: one per cell if isotropic, else one per edge."""
        spatial = gradient[self.space]
        if not self.isotropic:
            return np.abs(spatial)
        squares = np.square(spatial[0])
        for component in spatial[1:]:
            squares += np.square(component)
        return np.asarray(np.sqrt(squares, out=squares))

    def value(self, model: Array) -> float:
        """TV(m), with its prior and smoothness."""
        gradient = self.apply(self.departure(model), self.costs)
        total = _huber(self.lengths(gradient), self.smoothness).sum()
        if self.time:
            total += _huber(np.abs(gradient[0]), self.time.smoothness).sum()
        return float(total)

    def project_dual_ball(self, gradient: Array, radius: float) -> Array:
        """v − shrink(v, `radius`) for v = `gradient`, where shrink is the prox of radius · TV.

        For plain TV that is the nearest point to v in the dual ball of this radius.
        """
        offset = self.offset(gradient)
        centred = gradient if offset is None else gradient - offset
        projected = self._clip_space(centred, radius, self.smoothness)
        if self.time:
            limit, tau = self.time_limit * radius, self.time_smoothness
            along = centred[0] * (radius / (radius + tau)) if tau else centred[0]
            along.clip(-limit, limit, out=projected[0])
            if self.time.direction:  # the shrunk v may not run the wrong way
                keep = np.minimum if self.time.direction > 0 else np.maximum
                keep(projected[0], gradient[0], out=projected[0])
        return projected

    def nearest_dual(self, dual: Array) -> Array:
        """The nearest point in the dual ball, where the conjugate is finite."""
        nearest = self._clip_space(dual, 1.0, np.asarray(0.0))
        if self.time:
            dual[0].clip(*self.time_limits, out=nearest[0])
        return nearest

    def _clip_space(self, gradient: Array, radius: float, smoothness: Array) -> Array:
        """Each term v in space becomes v · radius / max(|v|, radius + τ). Time is left unset."""
        clipped, spatial = np.empty_like(gradient), gradient[self.space]
        knee = (radius + smoothness).astype(gradient.dtype)
        if self.isotropic:
            factor = self.lengths(gradient)
            np.maximum(factor, knee, out=factor)
            np.divide(radius, factor, out=factor)
            np.multiply(spatial, factor, out=clipped[self.space])
        else:
            if smoothness.any():
                spatial = np.multiply(spatial, radius / knee, out=clipped[self.space])
            spatial.clip(-radius, radius, out=clipped[self.space])
        return clipped

    def conjugate(self, dual: Array, error: float = 0.0) -> float:
        """An upper limit on max over x of p·x − TV(x), for any p within `error` of `dual`.

        `error` is in the dual norm, and p lies in the dual ball. With no error, it is exact.
        """
        if self.plain:
            return 0.0
        total, offset = 0.0, self.offset(dual)
        if self.smoothness.any():
            total += float(np.sum(self.smoothness * (self.lengths(dual) + error) ** 2)) / 2
        if offset is not None:
            total += float(np.vdot(dual[self.space], offset[self.space]))
            total += error * float(self.lengths(offset).sum()) if error else 0.0
        if self.time:
            along, margin = 0.0 if offset is None else offset[0], error * self.time_limit
            ends = [self._time_conjugate(dual[0] + shift, along) for shift in {-margin, margin}]
            total += float(np.max(ends, axis=0).sum())
        return total

    def _time_conjugate(self, dual: Array, offset: Array | float) -> Array:
        """The conjugate of each term in time, from the x at which its maximum is reached."""
        assert self.time is not None
        limit, direction = self.time_limit, self.time.direction
        best = offset + self.time_smoothness * dual.clip(-limit, limit)
        if direction:
            best = np.where((direction * best < 0) | (direction * dual < -limit), 0.0, best)
        return np.asarray(dual * best - _huber(limit * np.abs(best - offset), self.time.smoothness))

    def dual_norm(self, dual: Array) -> float:
        """The factor by which `dual` lies outside the dual ball."""
        norm = float(self.lengths(dual).max())
        if self.time:
            extremes = dual[0].min(), dual[0].max()
            for extreme, limit in zip(extremes, self.time_limits, strict=True):
                if limit:
                    norm = max(norm, float(extreme) / limit)
        return norm

    def edges(self, weights: Sequence[Array]) -> list[tuple[Array, Array, Array]]:
        """For each axis: the flat indices of the two cells of every edge, and its weight."""
        cells = np.arange(math.prod(self.shape), dtype=np.int32).reshape(self.shape)
        edges = []
        for axis, weight in enumerate(weights):
            near, far = ((slice(None),) * axis + (at,) for at in (slice(-1), slice(1, None)))
            edges.append((cells[near], cells[far], np.broadcast_to(weight, self.shape)[near]))
        return edges

    @cached_property
    def matrices(self) -> list[sparse.csr_array]:
        """Φ along each axis, as a sparse matrix (cells, cells)."""
        cells = math.prod(self.shape)
        result = []
        for axis, weight in enumerate(self.weights):
            entries = np.broadcast_to(weight, self.shape).copy()
            entries[(slice(None),) * axis + (-1,)] = 0
            stride, flat = math.prod(self.shape[axis + 1 :]), entries.ravel()
            result.append(
                sparse.diags_array(
                    [-flat, flat[: cells - stride]], offsets=[0, stride], shape=(cells, cells)
                ).tocsr()
            )
        return result


def _huber(lengths: Array, smoothness: Array | float) -> Array:
    """t²/(2τ) up to τ and t − τ/2 beyond, for each length t."""
    if not np.any(smoothness):
        return lengths
    inner = np.minimum(lengths, smoothness)
    return np.asarray(lengths - inner + inner**2 / np.maximum(2 * smoothness, 1e-300))


def laplacian_spectrum(shape: tuple[int, ...], weights: Sequence[float]) -> Array:
    """The eigenvalues of ΦᵀΦ for even weights, whose eigenvectors are the DCT's cosines."""
    total = np.zeros(shape)
    for axis, (size, weight) in enumerate(zip(shape, weights, strict=True)):
        values = (2 * weight * np.sin(np.pi / 2 * np.arange(size) / size)) ** 2
        total += values.reshape(-1, *[1] * (len(shape) - axis - 1))
    return total


def wavenumbers_squared(shape: tuple[int, ...], steps: tuple[float, ...]) -> Array:
    """k² of each of the DCT's cosines, in m⁻², for cells of these widths in metres."""
    axes = [np.pi * np.arange(n) / (n * step) for n, step in zip(shape, steps, strict=True)]
    return np.asarray(sum(k**2 for k in np.meshgrid(*axes, indexing="ij", sparse=True)))
