"""The commented config that `boundtv init` writes."""

from boundtv_cli.core.errors import InputError

_PROFILE = """\
  depth: 100                  # below z = 0, to the middle of the layer; or a grid file
  x: {start: 0, stop: 2000, cells: 200}   # outer edges; values sit at cell centres
"""
_ROCK = """\
  # With these two the model is a pressure change in MPa; without, volume change per area.
  # thickness: 50
  # rock: {young_mpa: 3300, biot: 1}     # with gauges, add calibrate: true

# earth:                      # flat layers; uniform rock can be far off under soft sediments
#   layers:
#     - {top: 0, young_mpa: 1000, poisson: 0.35}
#     - {top: 60, young_mpa: 3300, poisson: 0.25}
"""
_RESERVOIRS = {
    "line": _PROFILE
    + "  # line is the paper's test, with no physical scale. For a real field, start again with\n"
    + "  # boundtv init --geometry map\n",
    "strip": _PROFILE + _ROCK,
    "radial": _PROFILE.replace("outer edges", "radii of the outer edges") + _ROCK,
    "map": """\
  depth: 500                  # below z = 0, to the middle of the layer; or a grid file
  x: {start: 0, stop: 4000, cells: 40}    # outer edges; values sit at cell centres
  y: {start: 0, stop: 4000, cells: 40}
  # crs: EPSG:32633           # of x and y; needed for lon/lat or georeferenced files
  # outline: outline.geojson  # the model is 0 outside it
  # faults: {file: faults.geojson, weight: 0.1}   # a jump across them costs a tenth
  edge: counted               # the model steps down to 0 at the rim; free if it goes on beyond
"""
    + _ROCK,
}
_SERIES = """\
    {0}series: true            # read every date of the file
    {0}covariance: auto        # estimate the noise that neighbours share, as in InSAR

{0}time: {{model: rates}}        # for a series: the pressure changes at steady rates
"""
_TEMPLATE = """\
# Lengths are metres, pressures MPa and angles degrees. Paths are relative to this file.
# Depth is positive down. Uplift, pressure rise and motion toward the satellite are positive.
# Next: boundtv check on this file, then boundtv invert.

reservoir:
  geometry: {geometry:<18}# line | strip | radial | map
{reservoir}
observations:                 # any number of sets
  - file: observations.csv    # columns {columns}, value, and sigma if known
    # kind: uplift            # uplift | gnss | los | tilt | pressure (gauges)
    # columns: {{x: 1, value: uplift_mm}}  # role: position or header, for unusual headers
    # unit: mm                # of values and sigmas; default m
    # length_unit: km         # of coordinates; default m
    # sigma: 0.5              # in unit, for every point
    # nuisance: offset        # none | offset | ramp | station, solved for with the model
    # look: {{incidence: 34.5, heading: -169.6}}   # for los
{misfit}{series}
bounds:                       # each a number or a grid file
  # lower: 0                  # injection: pressure cannot have fallen
  # upper: 0                  # depletion: pressure cannot have risen

inversion:
  alpha: auto                 # larger fits the data more closely
{smoothness}  tolerance: 1.0e-4           # on the proven distance from the optimum

# regions:                    # each gets its mean and volume
#   - {{name: east, x: [1000, 2000]}}
# uncertainty: {{compressibility: 0.5}}   # 90% ranges. With a rock from cores or logs, a sigma of
#                             # 50% allows a factor of two either way. Takes depth: METRES too

output:
  directory: out
"""


def starter_config(geometry: str = "line", *, series: bool = False) -> str:
    """The text of a first config. That of a map turns on what is safe for a real field."""
    if geometry not in _RESERVOIRS:
        raise InputError(f"There is no geometry {geometry!r}. Use {', '.join(_RESERVOIRS)}.")
    optional = "" if geometry == "map" else "# "
    return _TEMPLATE.format(
        geometry=geometry,
        reservoir=_RESERVOIRS[geometry],
        columns="x, y" if geometry == "map" else "x",
        misfit=f"    {optional}misfit: huber".ljust(30) + "# outliers count for less\n",
        series=_SERIES.format("" if series else "# "),
        smoothness=f"  {optional}smoothness: auto".ljust(30) + "# gentle slopes as well as steps\n",
    )
