"""Every config key, with its type, default, limits and help text.

Lengths are metres, pressures MPa and angles degrees. A field named `lambda_` is the key `lambda`.
"""

from boundtv_cli.config.schema.appraisal import Resolution, Uncertainty
from boundtv_cli.config.schema.common import (
    Box,
    Field,
    GridFile,
    Interval,
    Polygon,
    ShapeFile,
    Vertices,
    Where,
)
from boundtv_cli.config.schema.inversion import Bounds, Constraint, Inversion, Time
from boundtv_cli.config.schema.observations import (
    ROLES,
    Covariance,
    Look,
    ObservationSet,
    PointMask,
    Reference,
)
from boundtv_cli.config.schema.reservoir import Axis, Fault, ReservoirConfig, Rock
from boundtv_cli.config.schema.root import Config
from boundtv_cli.config.schema.running import Cluster, Output
from boundtv_cli.config.schema.simulate import Compartment, Simulation, Survey

__all__ = [
    "ROLES",
    "Axis",
    "Bounds",
    "Box",
    "Cluster",
    "Compartment",
    "Config",
    "Constraint",
    "Covariance",
    "Fault",
    "Field",
    "GridFile",
    "Interval",
    "Inversion",
    "Look",
    "ObservationSet",
    "Output",
    "PointMask",
    "Polygon",
    "Reference",
    "ReservoirConfig",
    "Resolution",
    "Rock",
    "ShapeFile",
    "Simulation",
    "Survey",
    "Time",
    "Uncertainty",
    "Vertices",
    "Where",
]
