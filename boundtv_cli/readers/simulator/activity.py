"""Which cells are active, and to which cell each value of an INIT or restart array belongs."""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from boundtv_cli.core import findings
from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.core.errors import InputError
from boundtv_cli.readers.simulator.header import dimensions


@dataclass(frozen=True)
class ActiveCells:
    """The active cells, by which the arrays that hold one value for each are unpacked.

    With dual porosity such an array holds the matrix's values and then the fractures'. The two
    are called continua here, and share the cell's bulk volume.
    """

    pore_volume: Array
    """(continua, k, j, i), in the simulator's own unit; 0 where a continuum is inactive."""
    flagged: Mask
    """(continua, k, j, i): what ACTNUM marks, which can be more. In a thermal run, the arrays also
    hold values for these further cells, which have rock but no pores."""

    @cached_property
    def active(self) -> Mask:
        """(k, j, i): the cells with any pore volume."""
        return np.asarray((self.pore_volume > 0).any(axis=0))

    @classmethod
    def of(
        cls, porv: Array, actnum: Array | None, shape: tuple[int, ...], init: Path, grid: Path
    ) -> "ActiveCells":
        """From the INIT file's PORV and the grid file's ACTNUM, for cells of `shape` (k, j, i)."""
        count = math.prod(shape)
        # With dual porosity, ACTNUM is 1 for the matrix, 2 for the fractures and 3 for both.
        marks = np.full(count, 3) if actnum is None else actnum
        if len(marks) != count:
            raise InputError(
                f"{grid}: ACTNUM holds {len(marks):,} values for {dimensions(shape)} cells."
            )
        # The headers do not always flag dual porosity, but the length of PORV shows it.
        dual = len(porv) == 2 * count
        flagged = np.array([marks % 2 == 1, marks >= 2] if dual else [marks > 0])
        pores = np.where(np.isfinite(porv) & (porv > 0), porv, 0)
        if len(porv) == flagged.sum() != flagged.size:  # PORV lists only the flagged cells.
            pores, packed = np.zeros(flagged.size), pores
            pores[flagged.ravel()] = packed
        if len(pores) != flagged.size:
            raise InputError(
                f"{init}: PORV holds {len(porv):,} values, but {grid} has {count:,} cells. They "
                "must come from one run of the simulator."
            )
        activity = cls(pores.reshape(-1, *shape), flagged.reshape(-1, *shape))
        if strays := int(np.sum(activity.active.ravel() & (marks <= 0))):
            raise InputError(
                f"{init}: PORV is above 0 in {strays:,} cells that ACTNUM in {grid} marks "
                "inactive. They must come from one run of the simulator."
            )
        if not activity.active.any():
            raise InputError(f"{init}: PORV is 0 everywhere, so no cell is active.")
        poreless = int(np.sum(~activity.active.ravel() & (marks > 0)))
        if poreless and actnum is not None:
            findings.note(f"{init.name}: {poreless:,} cells that ACTNUM marks have no pore volume")
        if dual:
            findings.note(
                f"{init.name}: dual porosity; a cell's pressure is the mean of the matrix's and "
                "the fractures', by pore volume"
            )
        return activity

    def unpack(self, values: Array, what: str) -> Array:
        """Unpack an INIT or restart array to (continua, k, j, i). `what` names it in an error."""
        live = self.pore_volume > 0
        for listed in (live, self.flagged, np.ones_like(live)):
            if len(values) == listed.sum() and not np.any(live & ~listed):
                full = np.zeros(live.shape, dtype=values.dtype)
                full[listed] = values
                return np.where(live, full, 0)
        raise InputError(
            f"{what} holds {len(values):,} values, but the grid has {live.sum():,} active cells, "
            "by PORV in its INIT file. The files must come from one run of the simulator."
        )

    def mean(self, values: Array, what: str) -> Array:
        """One value per active cell: with dual porosity, the mean of two by pore volume."""
        full = self.unpack(values, what)[:, self.active].astype(float)
        if len(full) == 1:
            return np.asarray(full[0])
        return np.asarray(np.average(full, axis=0, weights=self.pore_volume[:, self.active]))

    def first(self, values: Array, what: str) -> Array:
        """One value per active cell: the matrix's, or the fractures' where only they are active."""
        full = self.unpack(values, what)
        return np.asarray(np.where(self.pore_volume[0] > 0, full[0], full[-1])[self.active])
