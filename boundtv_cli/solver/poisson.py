"""The flux across the grid's edges that balances given sources: a q with Φᵀq = e.

q is the difference across each edge of a potential, which solves Poisson's equation with the edges'
costs as conductances. That gives edges side by side the same q, whatever they cost, and so keeps
its largest value small. A DCT solves the equation for even costs, and otherwise preconditions
conjugate gradients.
"""

import math
from functools import cached_property

import numpy as np
from scipy import fft, sparse

from boundtv_cli.core.arrays import Array
from boundtv_cli.solver.variation import Variation, laplacian_spectrum

# Judgements. A flux that is cut short weakens the bound, but cannot falsify it.
MOST_STEPS = 300
STEPS_PER_TEST = 4  # measuring what is left costs about half a step
EXHAUSTED = 1e-24  # at this share of its first energy, the residual is rounding


class Poisson:
    """One grid's solver. Edges of no cost carry no flux, and cut it into components."""

    def __init__(self, variation: Variation) -> None:
        self._variation, self._cells = variation, math.prod(variation.shape)
        self._even = all(cost.min() == cost.max() for cost in variation.costs)
        self.components, self._label = 1, np.zeros(0, dtype=np.intp)
        if any(cost.min() <= 0 for cost in variation.costs):
            from scipy.sparse.csgraph import connected_components

            self.components, label = connected_components(_edges(variation), directed=False)
            self._label = label.astype(np.intp) if self.components > 1 else self._label
        self.sizes = np.bincount(self._label) if self.components > 1 else np.array([self._cells])
        """The number of cells in each component."""

    def totals(self, values: Array) -> Array:
        """The sum over each component."""
        if self.components == 1:
            return np.array([values.sum()], dtype=float)
        return np.bincount(self._label, values.ravel(), self.components)

    def greatest(self, values: Array) -> Array:
        """The greatest value in each component."""
        if self.components == 1:
            return np.array([values.max()], dtype=float)
        greatest = np.full(self.components, -np.inf)
        np.maximum.at(greatest, self._label, values.ravel())
        return greatest

    def indicator(self, component: int) -> Array:
        """The model that is 1 on this component and 0 elsewhere."""
        return np.array(self.to_cells(np.arange(self.components) == component), dtype=float)

    def to_cells(self, values: Array) -> Array:
        """Spread one value for each component over its cells. The result may be read-only."""
        if self.components == 1:
            return np.broadcast_to(values[0], self._variation.shape)
        return values[self._label].reshape(self._variation.shape)

    def flux(self, sources: Array, tolerance: float) -> tuple[Array, float]:
        """A flux q with Φᵀq = `sources` less each component's mean, and a limit on its error.

        What the iteration leaves unbalanced could be carried along a spanning tree. The dual norm
        that this would take is the limit, and it is driven below `tolerance`.
        """
        variation, costs = self._variation, self._variation.costs
        residual = sources - self.to_cells(self.totals(sources) / self.sizes)
        if len(variation.shape) == 1:
            cost = np.broadcast_to(costs[0], residual.shape)
            flux = np.divide(
                -np.cumsum(residual), cost, out=np.zeros_like(residual), where=cost > 0
            )
            flux[-1] = 0
            return flux[None], 0.0
        if self._even:  # one step is exact, and no edge of a tree takes over half the 1-norm
            flux = variation.apply(self._even_potential(residual), self._conducting)
            residual -= variation.adjoint(flux, costs)
            weakest = min((float(cost.max()) for cost in costs if cost.any()), default=np.inf)
            error = float(np.abs(residual, out=residual).sum()) / 2 / weakest
        else:
            # Rounding has left some of the means.
            residual -= self.to_cells(self.totals(residual) / self.sizes)
            potential, error = self._conjugate_gradients(
                residual, tolerance / math.sqrt(residual.ndim)
            )
            flux = variation.apply(potential, self._conducting)
        if variation.time:
            flux[0] *= costs[0] / variation.weights[0]
        return flux, error * math.sqrt(residual.ndim)

    def _conjugate_gradients(self, residual: Array, tolerance: float) -> tuple[Array, float]:
        """The potential, and the largest q on any edge of the tree that would carry the rest."""
        variation = self._variation
        potential, direction = np.zeros_like(residual), np.zeros_like(residual)
        first = last = 0.0
        for step in range(MOST_STEPS):
            if step % STEPS_PER_TEST == 0:
                error = self._tree.largest_flux(residual)
                if error <= tolerance:
                    return potential, error
            preconditioned = self._even_potential(residual)
            energy = float(np.vdot(residual, preconditioned))
            first = first or energy
            direction *= energy / last if last else 0.0
            direction += preconditioned
            image = variation.adjoint(variation.apply(direction, self._conducting), variation.costs)
            curvature = float(np.vdot(direction, image))
            if not (energy > EXHAUSTED * first and curvature > 0):
                break
            potential += energy / curvature * direction
            residual -= energy / curvature * image
            last = energy
        return potential, self._tree.largest_flux(residual)

    def _even_potential(self, sources: Array) -> Array:
        """The potential of these sources, were each edge as costly as any along its axis."""
        potential = np.zeros_like(sources)
        for grid, inverse in zip(self._variation.grids, self._inverses, strict=True):
            coefficients = fft.dctn(sources[grid])
            coefficients *= inverse
            potential[grid] = fft.idctn(coefficients, overwrite_x=True)
        return potential

    @cached_property
    def _inverses(self) -> list[Array]:
        inverses = []
        for grid in self._variation.grids:
            costs = [np.broadcast_to(c, self._variation.shape)[grid] for c in self._variation.costs]
            spectrum = laplacian_spectrum(costs[0].shape, [math.sqrt(cost.max()) for cost in costs])
            inverses.append(np.divide(1, spectrum, out=spectrum, where=spectrum > 0))
        return inverses

    @cached_property
    def _conducting(self) -> list[Array]:
        """Whether each edge can carry flux."""
        return [np.asarray(cost > 0) for cost in self._variation.costs]

    @cached_property
    def _tree(self) -> "_Tree":
        roots = np.zeros(1, int)
        if self.components > 1:
            roots = np.unique(self._label, return_index=True)[1]
        return _Tree(_edges(self._variation), roots)


class _Tree:
    """A spanning tree of the costliest edges. `roots` has one cell of each component."""

    def __init__(self, edges: sparse.csr_array, roots: Array) -> None:
        from scipy.sparse.csgraph import depth_first_order, minimum_spanning_tree

        edges.data = 1 / edges.data
        forest = minimum_spanning_tree(edges, overwrite=True).tocoo()
        # A chain through the roots makes one tree. It carries nothing: each component sums to 0.
        one = np.concatenate([forest.row, roots[:-1]]).astype(np.int32)
        other = np.concatenate([forest.col, roots[1:]]).astype(np.int32)
        links = sparse.csr_array((np.ones(len(one)), (one, other)), edges.shape)
        self._order, parent = depth_first_order(links, 0, directed=False)
        place = np.empty_like(self._order)
        place[self._order] = np.arange(len(place))
        children = np.where(parent[forest.row] == forest.col, forest.row, forest.col)
        self._resistance = np.zeros(len(place))
        self._resistance[place[children]] = forest.data
        # In depth-first order a subtree is one run, which ends at its last child's last child, and
        # so on. Following that chain by doubling takes a logarithmic number of passes.
        self._end = np.arange(len(place), dtype=place.dtype)
        np.maximum.at(self._end, place[parent[self._order[1:]]], self._end[1:].copy())
        while not np.array_equal(further := self._end[self._end], self._end):
            self._end = further

    def largest_flux(self, sources: Array) -> float:
        """The largest flux over cost on any edge, when the tree alone balances these sources."""
        ordered = sources.ravel()[self._order]
        running = np.cumsum(ordered)
        below = running[self._end] - running + ordered
        return float(np.max(np.abs(below) * self._resistance))


def _edges(variation: Variation) -> sparse.csr_array:
    """The graph (cells, cells) of the edges that cost something, with their costs."""
    cells = math.prod(variation.shape)
    found = [
        [array[cost > 0] for array in (cost, near, far)]
        for near, far, cost in variation.edges(variation.costs)
    ]
    values, near_cells, far_cells = map(np.concatenate, zip(*found, strict=True))
    return sparse.csr_array((values, (near_cells, far_cells)), (cells, cells))
