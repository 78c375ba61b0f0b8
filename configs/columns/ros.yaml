# Poses of rigid bodies that are named drone and load, and the topics of MAVROS. ROS has z up (REP 103).
time: time
quad:
  - topic: [drone, drone/pose, drone/odom]
  - {topic: [local_position/pose, local_position/odom], axes: z-up}
load:
  - topic: [load, load/pose, load/odom, payload, payload/pose, payload/odom]
attitude:
  - {topic: [mavros/imu/data, local_position/pose, local_position/odom], axes: z-up}
command_attitude:
  # What the autopilot follows, or else what it was sent.
  - {topic: setpoint_raw/target_attitude, axes: z-up}
  - {topic: setpoint_raw/attitude, axes: z-up}
command_thrust:
  - {topic: setpoint_raw/target_attitude, columns: thrust, unit: share}
  - {topic: setpoint_raw/attitude, columns: thrust, unit: share}
