"""The settings that the numerics take. A workflow fills them from the config's sections."""

from dataclasses import dataclass, field
from typing import Literal

from boundtv_cli.core.choices import Method
from boundtv_cli.solver.problem import Settings


@dataclass(frozen=True, kw_only=True)
class InversionSettings:
    """What to minimise, and by which method."""

    method: Method = "bound-tv"
    tv: Literal["isotropic", "anisotropic"] = "isotropic"
    alpha: float | Literal["auto"] = "auto"
    """α, the weight of the misfit against total variation."""
    alpha_rule: Literal["auto", "gcv", "blocks"] = "auto"
    smoothness: float | Literal["auto"] = 0.0
    """The gradient, in the model's unit per metre, below which TV is quadratic (Huber TV)."""
    calibrate: bool = False
    """Whether to estimate a factor on the compressibility from the pressure gauges."""
    solver: Settings = field(default_factory=Settings)

    @property
    def fixed_smoothness(self) -> float:
        """The smoothness, which is 0 while it is still to be chosen."""
        return 0.0 if self.smoothness == "auto" else self.smoothness
