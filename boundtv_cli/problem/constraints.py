"""Named linear constraints on the model, such as a well's pressure or a total volume."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.physics.compaction import CompactionLaw
from boundtv_cli.problem.summary import ConstraintSummary
from boundtv_cli.solver.constraints import Constraints

LEEWAY = 1e-4  # of its scale: a constraint this near a limit is active, and further past, violated


@dataclass(frozen=True)
class NamedConstraints:
    """Constraints by name. Rows act on the model; a volume's, on the equivalent pressure."""

    rows: Constraints
    owner: Array
    """The config entry that each row came from, ascending."""
    volume: Mask
    """The rows that limit a volume change."""
    names: tuple[str, ...]

    def with_volumes_times(self, factor: float) -> "NamedConstraints":
        """The constraints for a rock whose compressibility is `factor` times as large."""
        matrix = sparse.diags_array(np.where(self.volume, factor, 1.0)) @ self.rows.matrix
        return replace(self, rows=replace(self.rows, matrix=sparse.csr_array(matrix)))

    def tangent(self, law: CompactionLaw, model: Array) -> Constraints:
        """Linear constraints that agree with these at `model`, to first order."""
        if law.linear or not self.volume.any():
            return self.rows
        curved = sparse.diags_array(self.volume * 1.0) @ self.rows.matrix
        slope = law.slope(model)
        shift = curved @ (law.equivalent_pressure(model) - slope * model).ravel()
        matrix = sparse.csr_array(self.rows.matrix + curved.multiply(slope.ravel() - 1))
        return Constraints(matrix, self.rows.low - shift, self.rows.high - shift)

    def describe(
        self, law: CompactionLaw, model: Array, tolerance: float
    ) -> list[ConstraintSummary]:
        """Each entry's row that is nearest to a limit, and whether it is at it."""
        rows = self.rows
        values = np.where(
            self.volume,
            rows.matrix @ law.equivalent_pressure(model).ravel(),
            rows.matrix @ model.ravel(),
        )
        room = np.minimum(values - rows.low, rows.high - values) / rows.scales(model)
        leeway = max(LEEWAY, 10 * tolerance)
        active, violated = np.abs(room) <= leeway, room < -leeway
        entries, ends = [], np.searchsorted(self.owner, np.arange(len(self.names) + 1))
        for index, name in enumerate(self.names):
            own = np.arange(ends[index], ends[index + 1])
            row = own[room[own].argmin()]
            low, high = (
                float(v) if np.isfinite(v) else None for v in (rows.low[row], rows.high[row])
            )
            entries.append(
                ConstraintSummary(
                    name=name,
                    value=float(values[row]),
                    min=low,
                    max=high,
                    active=bool(active[row]),
                    violated=bool(violated[row]),
                    rows=len(own),
                    active_rows=int(active[own].sum()),
                )
            )
        return entries
