# How a policy for MAVPHumans-v0 carries over to other scenes. Each track is one.
name: scenes
version: 1
episodes: 1000
tracks:
  shelf:  # the example of docs/configuration.md
    room: [10, 6, 3]
    start: [-4, 1, 1.5]
    goal: {low: [4, -2, 1.2], high: [4.5, 2, 1.8]}
    n_humans: 2
    time_limit: 30
    boxes: {shelf: {center: [1, 0, 1.25], size: [0.5, 3, 2.5]}}
    walkers: {porter: {path: [[-1, -2], [-1, 2]], loop: true}}
  low-ceiling: {n_humans: 8, room: [6, 3, 2.2]}
  long-cable: {vehicle: {cable_length: 1.0}}
  rough: {n_humans: 8, sensing: estimated, lag: 0.1, wind: {speed: 1.5, gust: 0.5}}
  office:
    room: [9, 5, 2.5]
    start: {low: [-4, -2, 1.2], high: [-3.5, 2, 1.7]}
    goal: {low: [3.5, -2, 1.2], high: [4, 2, 1.7]}
    n_humans: 4
    time_limit: 30
    boxes:
      desk: {center: [-1.5, -1, 0.4], size: [0.8, 1.6, 0.8]}
      column: {center: [1.2, 0.6, 1.25], size: [0.6, 0.6, 2.5]}
  wide-people: {n_humans: 5, room: [6, 3, 2.35], people: {size: [0.55, 0.55, 1.9]}}
  heavy-load: {n_humans: 5, vehicle: {load_mass: 0.1, cable_length: 0.55}}
  long-lag: {n_humans: 6, sensing: estimated, lag: 0.15, wind: {speed: 1, gust: 0.7}}
environments:
  - {env: MAVPHumans-v0}
