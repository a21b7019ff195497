"""How the penalties swing about their centre, phase by phase.

With isotropic TV, a large λ makes the model settle and a small one makes the multipliers settle.
The gap needs both, but not from the same iterate. So the two kinds of phase take turns, each longer
than the last, and the tracker keeps the best of each. Where new penalties cost little, they also
climb or fall within a phase, which damps each scale of the error in turn.
"""

from dataclasses import dataclass
from typing import Literal

Aim = Literal["start", "model", "multipliers"]
"""What a phase settles. Only a solve from scratch has a "start"."""
Freedom = Literal["none", "steady", "scale", "both"]
"""What may change: nothing, both penalties between phases, both in one ratio, or each by itself."""
Ramp = tuple[float, float]
"""A factor at the beginning of a phase and at its end."""

RAMPS: dict[Freedom, dict[Aim, tuple[Ramp, Ramp]]] = {
    "both": {
        "start": ((0.8, 0.35), (0.7, 6.0)),
        "model": ((0.45, 8.0), (0.65, 2.1)),
        "multipliers": ((0.25, 0.11), (0.65, 0.1)),
    },
    "scale": {
        "start": ((1.5, 1.2), (0.9, 0.72)),
        "model": ((0.3, 12.0), (0.18, 7.2)),
        "multipliers": ((0.085, 0.04), (0.051, 0.024)),
    },
    "steady": {"model": ((4.0, 4.0), (4.0, 4.0)), "multipliers": ((0.25, 0.25), (0.25, 0.25))},
}
"""Those of λ and of δ. They were tuned by an evolution strategy on twenty random maps, of 32² to
200² cells and 8 to 120 depths wide, with two bounds, one or none."""
# A phase's least steps, and the share of the iterations before it that it lasts. Tuned on maps.
RAMPED_LENGTHS: dict[Aim, tuple[int, float]] = {
    "start": (12, 0.0),
    "model": (20, 0.6),
    "multipliers": (8, 0.2),
}
STEADY_LENGTH = 16, 0.25
STAIR, MOST_STAIRS = 4, 8  # the steps between changes within a phase, and the changes; judgements


@dataclass(frozen=True)
class Phase:
    """The iterations after `begin`, up to `end`."""

    aim: Aim
    begin: int
    end: int
    freedom: Freedom

    @classmethod
    def first(cls, iteration: int, freedom: Freedom, *, cold: bool) -> "Phase":
        """The phase with which a solve begins or carries on."""
        aim: Aim = "start" if cold and "start" in RAMPS.get(freedom, ()) else "model"
        return cls(aim, iteration, iteration + _length(aim, freedom)[0], freedom)

    def following(self, iteration: int) -> "Phase":
        """The next phase, if it begins at this iteration."""
        aim: Aim = "multipliers" if self.aim == "model" else "model"
        least, share = _length(aim, self.freedom)
        length = max(least, int(share * iteration) // STAIR * STAIR)
        return Phase(aim, iteration, iteration + length, self.freedom)

    def factors(self, iteration: int) -> tuple[float, float]:
        """What multiplies λ and δ in the step after this iteration."""
        if (ramps := RAMPS.get(self.freedom, {}).get(self.aim)) is None:
            return 1.0, 1.0
        length = self.end - self.begin
        stairs = min(length // STAIR, MOST_STAIRS)
        share = min((iteration - self.begin) * stairs // length / (stairs - 1), 1.0)
        lam, delta = (first * (last / first) ** share for first, last in ramps)
        return lam, delta


def _length(aim: Aim, freedom: Freedom) -> tuple[int, float]:
    return RAMPED_LENGTHS[aim] if freedom in ("scale", "both") else STEADY_LENGTH
