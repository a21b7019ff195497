# A year of injection, surveyed monthly: one inversion of 12 dates.
#   boundtv simulate configs/injection.yaml -o out/injection
#   boundtv invert out/injection/config.yaml
reservoir:
  geometry: map
  depth: 500
  thickness: 40
  rock: {young_mpa: 3300}
  x: {start: 0, stop: 4000, cells: 32}
  y: {start: 0, stop: 4000, cells: 32}
bounds: {lower: 0}
time:
  direction: rising
  points: [[1300, 1900], [2600, 2500]]
simulate:
  dates: [2024-01-31, 2024-02-29, 2024-03-31, 2024-04-30, 2024-05-31, 2024-06-30,
          2024-07-31, 2024-08-31, 2024-09-30, 2024-10-31, 2024-11-30, 2024-12-31]
  compartments:
    - {value: 4, x: [750, 2000], y: [1000, 2750], stop: 2024-05-31}
    - {value: 2.5, x: [2000, 3250], y: [2000, 3125], start: 2024-06-30, stop: 2024-09-30}
  surveys:
    - {name: levelling, points: 300, layout: random, noise: 0.1}
