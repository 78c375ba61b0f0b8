format_version: 1
room: [10, 6, 3]
start: [-4, 1, 1.5]
goal: {low: [4, -2, 1.2], high: [4.5, 2, 1.8]}
mirror: [false, true]
initial_swing_deg: 5
goal_radius: 0.25
hold_time: 0.4
time_limit: 30
control_period: 0.04
detection_range: 4
n_humans: 2
people: {size: [0.5, 0.4, 1.7], area: [10, 6], speed: [0.4, 1, 1.3], max_acceleration: 1.2, pause_chance: 0.2, pause: [1, 2]}
boxes:
  shelf: {center: [1, 0, 1.25], size: [0.5, 3, 2.5], jitter: [0.5, 0.5, 0], group: store, sway: [0, 0.1, 0], sway_period: 5}
walkers:
  porter: {path: [[-1, -2], [-1, 2]], speed: 1.0, loop: true, jitter: [0.1, 0], speed_jitter: 0.1}
vehicle: {load_mass: 0.02, cable_length: 0.6}
backend: native
sensing: estimated
noise: {position: 0.002, angle: 0.01, person: 0.03, acceleration: 0.04, person_acceleration: 0.3}
lag: 0.1
wind: {speed: 1, direction_deg: 90, gust: 0.3, gust_time: 2}
randomize: {load_mass: 0.2}
reward: {progress: 2, tracking: 0.1, tracking_scale: 0.4, time: 0.4, effort: 0.01, near_miss: 2, near_distance: 0.2, success: 20, crash: 80}
