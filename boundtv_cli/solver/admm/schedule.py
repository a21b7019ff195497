"""How the penalties swing about their centre, phase by phase.

With isotropic TV, a large λ makes the model settle and a small one makes the multipliers settle.
The gap needs both, but not from the same iterate. So the two kinds of phase take turns, each longer
than the last, and the tracker keeps the best of each.

Where new penalties cost little, a solve from scratch opens with three phases in which they climb or
fall. That damps each scale of the error in turn, and is often all that a well-conditioned problem
needs. Later on, ramps gain nothing over level phases.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

PhaseTarget = Literal["start", "model", "multipliers"]
"""What a phase settles. A start only finds the model's range and its bounds."""
Ramp = tuple[float, float]
"""A penalty's factor at the beginning of a phase and at its end."""

WARM_UP: dict[PhaseTarget, tuple[int, Ramp, Ramp]] = {
    "start": (12, (0.8, 0.35), (0.7, 6.0)),
    "model": (20, (0.45, 8.0), (0.65, 2.1)),
    "multipliers": (8, (0.25, 0.11), (0.65, 0.1)),
}
"""Each phase's steps, and the ramps of λ and δ. Tuned by an evolution strategy on a dozen random
maps, 10 to 120 depths wide, with two bounds, one or none."""
LOOSE, BRIEF = 7e-4, 8  # from this tolerance on, no phase of the opening has more steps; tuned
STAIR = 4  # the steps for which the penalties of a ramp stay level; a judgement
# The factor above and below the centre, a phase's least steps, and the share of the iterations
# before it that it lasts. All were tuned on thirty maps of 32² to 320² cells.
SWING, SHORTEST, GROWTH = 5.0, 16, 0.25


@dataclass(frozen=True)
class Phase:
    """The iterations after `begin`, up to `end`. With no `aim`, the penalties do not swing."""

    aim: PhaseTarget | None
    begin: int
    end: int
    opening: float = 0
    """In the opening, the most steps of a phase, and after it 0."""

    @classmethod
    def first(cls, iteration: int, tolerance: float, *, swings: bool, opens: bool) -> "Phase":
        """The phase with which a solve begins or carries on."""
        if swings and opens:
            return cls._opening("start", iteration, BRIEF if tolerance >= LOOSE else math.inf)
        return cls("model" if swings else None, iteration, iteration + SHORTEST)

    @classmethod
    def _opening(cls, aim: PhaseTarget, iteration: int, most: float) -> "Phase":
        return cls(aim, iteration, iteration + int(min(WARM_UP[aim][0], most)), most)

    def following(self, iteration: int) -> "Phase":
        """The next phase, if it begins at this iteration."""
        aim: PhaseTarget = "multipliers" if self.aim == "model" else "model"
        if self.opening and self.aim != "multipliers":
            return self._opening(aim, iteration, self.opening)
        length = max(SHORTEST, int(GROWTH * iteration))
        return Phase(self.aim and aim, iteration, iteration + length)

    def level(self) -> "Phase":
        """The rest of this phase without its ramps."""
        return replace(self, opening=0)

    def factors(self, iteration: int) -> tuple[float, float]:
        """What multiplies λ and δ in the step after this iteration."""
        if self.aim is None or not self.opening:
            factor = {"model": SWING, "multipliers": 1 / SWING}.get(self.aim or "", 1.0)
            return factor, factor
        steps, ramps = self.end - self.begin, WARM_UP[self.aim][1:]
        share = min((iteration - self.begin) // STAIR / (steps // STAIR - 1), 1.0)
        lam, delta = (first * (last / first) ** share for first, last in ramps)
        return lam, delta
