"""The direction along which each value is measured.

With incidence i from the vertical and azimuth a, anticlockwise from north, the line of sight from
the ground to the satellite is (east, north, up) = (−sin i sin a, sin i cos a, cos i), as in MintPy.
A radar that looks right of its heading h has a = 90° − h, and one that looks left a = −90° − h.
"""

import math

import numpy as np

from boundtv_cli.config.schema import Look
from boundtv_cli.config.schema.observations import UNIT_LENGTH_TOLERANCE
from boundtv_cli.core import keys
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.readers.points import COMPONENTS, LOOK, Points, ReadOptions

_ROUNDING = 2e-3
"""A vector this near unit length is kept as the file rounds it. Derived: three decimals' error."""


def look_vector(look: Look) -> Array:
    """The ground-to-satellite unit vector (east, north, up) of a checked `look` section."""
    if look.incidence is None:
        return _unit(np.array([look.east, look.north, look.up], float))
    azimuth = look.azimuth if look.heading is None else _azimuth(look.heading, look.side)
    return _from_angles(np.array(look.incidence), np.array(azimuth))


def from_look_vector_angles(points: Points) -> None:
    """Replace HyP3's lv_theta and lv_phi by an incidence and an azimuth.

    Both are radians, of the vector to the satellite: lv_theta up from the horizontal, and lv_phi
    anticlockwise from east. A 0 marks a gap.
    """
    if {"lv_theta", "lv_phi"} <= points.columns.keys():
        theta, phi = points.columns.pop("lv_theta"), points.columns.pop("lv_phi")
        if np.nanmax(np.abs(theta), initial=0) <= math.pi / 2:
            theta, phi = np.degrees(theta), np.degrees(phi)
        for role, angle in (("incidence", 90 - theta), ("azimuth", phi - 90)):
            points.columns[role] = np.where(theta == 0, np.nan, angle)
            points.headers.pop(role, None)


def drop_undirected(points: Points, options: ReadOptions) -> None:
    """Drop the points whose look direction or azimuth is a gap."""
    roles = direction_roles(points, options)
    if roles:
        values = np.array([_degrees(points, options, role) for role in roles])
        empty = (values == 0).all(axis=0) & (roles == LOOK) & (values != 0).any()
        points.drop(~np.isfinite(values).all(axis=0) | empty, "no direction")


def direction_keys(points: Points, options: ReadOptions) -> list[Array]:
    """Keys that differ between rows which measure along different directions."""
    roles = direction_roles(points, options)
    if roles == LOOK:
        return [np.sign(points.columns["look_east"])]
    return [np.round(np.nan_to_num(_degrees(points, options, r)) / 10) % 36 for r in roles[-1:]]


def directions(points: Points, options: ReadOptions) -> tuple[Array, tuple[str, ...]]:
    """(N or 1, C, 3) vectors along east, north and up, and the C components' labels."""
    roles, direction = points.components, points.traits.direction
    labels = tuple(points.kind if role == "value" else role for role in roles)
    if direction == "none":
        return np.zeros((1, len(roles), 3)), labels
    if direction == "look":
        return _line_of_sight(points, options).reshape(-1, 1, 3), (points.kind,)
    if direction == "azimuth":
        return _instrument_axes(points, options), labels
    if roles == ["value"]:  # also of gnss with a column per date, which holds heights
        return np.array([[[0.0, 0.0, 1.0]]]), labels if direction == "vertical" else ("uplift",)
    return np.eye(3)[None, [COMPONENTS.index(role) for role in roles]], labels


def rotate_clockwise(direction: Array, angle: Array) -> Array:
    """Turn each point's vectors clockwise by its angle, in radians."""
    east, north, up = np.moveaxis(direction, -1, 0)
    sin, cos = np.sin(angle)[:, None], np.cos(angle)[:, None]
    parts = np.broadcast_arrays(east * cos + north * sin, north * cos - east * sin, up)
    return np.stack(parts, axis=-1)


def direction_roles(points: Points, options: ReadOptions) -> tuple[str, ...]:
    """The columns that give each point's direction. Empty if the config or the kind gives it."""
    choices: tuple[tuple[str, ...], ...] = ()
    if points.traits.direction == "look" and not options.has_look:
        choices = (LOOK, ("incidence", "heading"), ("incidence", "azimuth"))
    elif points.traits.direction == "azimuth" and options.spec.azimuth is None:
        choices = (("azimuth",),)
    given = options.look_angles.keys()
    complete = (r for r in choices if given <= set(r) <= {*points.columns, *given})
    named = (options.spec.columns or {}).keys()  # These come before columns that were only found.
    return max(complete, key=lambda roles: len(named & set(roles)), default=())


def _line_of_sight(points: Points, options: ReadOptions) -> Array:
    """The unit vector to the satellite: (3,) from the config, or (N, 3) from columns."""
    if options.spec.look and options.has_look:
        return _look_from_config(points, options.spec.look, options.key("look"))
    roles = direction_roles(points, options)
    if not roles:
        raise InputError(
            f"{points.path}: line-of-sight data need a look direction. Set {options.key('look')}: "
            "{incidence: 34.5, heading: -169.6}, or only the angle that the file lacks. Or name "
            f"in {options.key('columns')} look_east, look_north and look_up, or incidence with "
            "heading or azimuth."
        )
    if roles == LOOK:
        return _look_from_vectors(points, options)
    return _look_from_angles(points, options, roles)


def _look_from_config(points: Points, look: Look, key: str) -> Array:
    _warn_if_radians(points, np.array([look.heading or look.azimuth or 0]), key)
    for name, angle in (("heading", look.heading), ("azimuth", look.azimuth)):
        if angle is not None and look.incidence:
            _warn_if_heading_confused(points, np.array([angle]), name, key)
    vector = look_vector(look)
    keys.claim(*(f"look.{name}" for name in ("incidence", "heading", "azimuth", *COMPONENTS)))
    points.notes.append(f"look vector from the config: {np.round(vector, 4).tolist()}")
    return vector


def _look_from_vectors(points: Points, options: ReadOptions) -> Array:
    vector = np.column_stack([points.columns[role] for role in LOOK])
    length = np.linalg.norm(vector, axis=1)
    points.refuse(
        np.abs(length - 1) > UNIT_LENGTH_TOLERANCE,
        lambda n: (
            f"the look vector has length {length[n]:.3g}, but must be a unit vector. "
            f"Check {options.key('columns')}: are these angles, or other columns?"
        ),
    )
    points.refuse(
        vector[:, 2] <= 0,
        lambda _: (
            "the look vector points down. It must run from the ground to the satellite: "
            "negate its three parts, and check the sign of the values."
        ),
    )
    return _unit(vector)


def _look_from_angles(points: Points, options: ReadOptions, roles: tuple[str, ...]) -> Array:
    look = options.spec.look
    incidence, bearing = (_degrees(points, options, role) for role in roles)
    if 0 < np.abs(incidence).max() < math.pi / 2:
        raise InputError(
            f"{points.path}: no incidence is above {incidence.max():.3g}, which looks like "
            "radians. Give degrees, or add (rad) to the headers of the angles."
        )
    points.refuse(
        (incidence < 0) | (incidence >= 90),
        lambda n: f"incidence is {incidence[n]:g}, but must be 0 to 90 degrees from the vertical.",
    )
    _warn_if_radians(points, bearing, roles[1])
    key = options.key("look" if roles[1] in options.look_angles else "columns")
    _warn_if_heading_confused(points, bearing, roles[1], key)
    if roles[1] == "heading":
        return _from_angles(incidence, _azimuth(bearing, look.side if look else "right"))
    points.notes.append("azimuth: of the ground-to-satellite vector, anticlockwise from north")
    return _from_angles(incidence, bearing)


def _instrument_axes(points: Points, options: ReadOptions) -> Array:
    """(N or 1, C, 3) horizontal axes. The north, or only, axis is `azimuth` clockwise of north."""
    if options.spec.azimuth is not None:
        azimuth = np.array([options.spec.azimuth])
    elif "azimuth" in points.columns:
        azimuth = _degrees(points, options, "azimuth")
        _warn_if_radians(points, azimuth, "azimuth")
    elif "value" not in points.components:
        azimuth = np.zeros(1)
    elif options.reservoir.geometry != "map":
        points.notes.append(f"{points.kind} is along x, as no azimuth is given")
        return np.array([[[1.0, 0.0, 0.0]]])
    else:
        raise InputError(
            f"{points.path}: {points.kind} on one axis needs that axis's direction. Set "
            f"{options.key('azimuth')} (clockwise from north), or add an azimuth column."
        )
    axes = np.eye(3)[None, [0 if role == "east" else 1 for role in points.components]]
    return rotate_clockwise(axes, np.radians(azimuth))


def _degrees(points: Points, options: ReadOptions, role: str) -> Array:
    """Each point's angle in degrees: that of the key `look`, or else of the file."""
    if role in options.look_angles:
        keys.claim(f"look.{role}")
        return np.full(len(points), options.look_angles[role])
    unit = points.headers[role].unit if role in points.headers else None
    if unit and unit.quantity == "angle" and unit.name != "deg":
        return np.asarray(np.degrees(points.columns[role] * unit.factor))
    return points.columns[role]


def _warn_if_radians(points: Points, angles: Array, name: str) -> None:
    if np.abs(angles).max() <= 2 * math.pi and (angles % 1).any():
        points.warn(
            "assumed-unit", f"{name} stays within ±2π. It was read in degrees; is it in radians?"
        )


def _warn_if_heading_confused(points: Points, angles: Array, name: str, key: str) -> None:
    """Warn of a heading given as an azimuth, or the reverse. Satellites fly near north or south."""
    north_south = np.median(np.abs(np.sin(np.radians(angles)))) < 0.5
    east_west = np.median(np.abs(np.cos(np.radians(angles)))) < 0.5
    if name == "azimuth" and north_south:
        cause, other = "look north or south. That looks like a heading", "heading"
    elif name == "heading" and east_west:
        cause, other = "fly east or west. That looks like the azimuth of the look", "azimuth"
    else:
        return
    points.warn(
        "assumed-direction",
        f"{name} is {np.median(angles):.4g}°, so the radar would {cause}. If it is, give it as "
        f"{key}.{other}. A heading is the flight direction, clockwise from north.",
    )


def _azimuth(heading: Array | float, side: str) -> Array:
    keys.claim("look.side")
    return np.asarray((90 if side == "right" else -90) - heading)


def _from_angles(incidence: Array, azimuth: Array) -> Array:
    i, a = np.radians(incidence), np.radians(azimuth % 360)
    return np.stack([-np.sin(i) * np.sin(a), np.sin(i) * np.cos(a), np.cos(i)], axis=-1)


def _unit(vector: Array) -> Array:
    length = np.linalg.norm(vector, axis=-1, keepdims=True)
    return np.asarray(vector / np.where(np.abs(length - 1) > _ROUNDING, length, 1))
