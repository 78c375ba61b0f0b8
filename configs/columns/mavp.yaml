# Our own names, as in the flight.csv of `mavp fly`. Each heading states its unit.
time: time
quad:
  - columns: [quad_x, quad_y, quad_z]
  - columns: [quad_position_x, quad_position_y, quad_position_z]
load:
  - columns: [load_x, load_y, load_z]
  - columns: [load_position_x, load_position_y, load_position_z]
attitude:
  - columns: [roll, pitch, yaw]
  - columns: [roll, pitch]
  - columns: [quad_roll, quad_pitch, quad_yaw]
  - {columns: [qx, qy, qz, qw], form: xyzw}
command_attitude:
  - columns: [command_roll, command_pitch, command_yaw]
  - columns: [command_roll, command_pitch]
  - {columns: [action_roll, action_pitch], unit: action}
command_rates: [command_roll_rate, command_pitch_rate]
command_thrust:
  - columns: command_thrust
  - {columns: action_thrust, unit: action}
command_climb:
  - columns: command_climb
  - {columns: action_climb, unit: action}
max_thrust: max_thrust
max_tilt_deg: max_tilt_deg
max_climb_rate: max_climb_rate
