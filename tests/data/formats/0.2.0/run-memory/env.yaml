room: [6.0, 3.0, 2.6]
boxes: {}
walkers: {}
n_humans: 6
people:
  size: [0.4, 0.4, 1.8]
  area: [6.0, 5.0]
  speed: [0.3, 1.2, 1.45]
  max_acceleration: 1.5
  pause_chance: 0.3
  pause: [0.5, 2.0]
tracks: null
fps: null
solid_room: true
keep_out: 0.15
mirror: [true, false]
format_version: 1
vehicle_type: null
vehicle: {quad_mass: 0.5, load_mass: 0.09, cable_length: 0.75, quad_drag: 0.28, load_drag: 0.00177,
  quad_radius: 0.19, quad_half_height: 0.08, load_radius: 0.05, max_tilt_deg: 15.0,
  max_climb_rate: 1.0, max_thrust: 10.0}
backend: native
conditions: nominal
control_period: 0.05
time_limit: 0.5
start:
  low: [-2.6, -1.1, 1.1]
  high: [-2.3, 1.1, 1.8]
initial_swing_deg: 10.0
sensing: exact
cold_start: false
noise: {position: 0.001, angle: 0.005, person: 0.02, acceleration: 0.03, person_acceleration: 0.25}
lag: 0.0
lag_spread: 0.0
gain_spread: 0.0
retrim: true
wind: {speed: 0.0, speed_drop: 0.0, direction_deg: null, gust: 0.0, gust_time: 1.5}
randomize: {load_mass: 0.6666666666666666, cable_length: 0.2}
reward: {progress: 1.0, tracking: 0.0, tracking_scale: 0.5, time: 0.5, effort: 0.02,
  near_miss: 1.0, near_distance: 0.3, success: 10.0, crash: 40.0}
detection_range: 3.5
goal:
  low: [2.3, -1.1, 0.4]
  high: [2.6, 1.1, 1.0]
goal_radius: 0.15
hold_time: 0.5
goal_speed: 0.25
