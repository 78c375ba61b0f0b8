# PX4's uORB topics, in a ULog or as px4_msgs in a ROS 2 bag. A later source is for other versions of PX4.
time: time
quad:
  - {topic: vehicle_local_position, columns: [x, y, z], unit: m, axes: north-east-down}
  - {topic: vehicle_odometry, columns: ["position[0]", "position[1]", "position[2]"], unit: m, axes: north-east-down}
attitude:
  - {topic: [vehicle_attitude, vehicle_odometry], columns: ["q[0]", "q[1]", "q[2]", "q[3]"], form: wxyz, axes: north-east-down}
command_attitude:
  - topic: &setpoint [out/vehicle_attitude_setpoint, vehicle_attitude_setpoint]
    columns: ["q_d[0]", "q_d[1]", "q_d[2]", "q_d[3]"]
    form: wxyz
    axes: north-east-down
  - {topic: *setpoint, columns: [roll_body, pitch_body, yaw_body], unit: rad, axes: north-east-down}
command_thrust:
  - {topic: *setpoint, columns: "-thrust_body[2]", unit: share}
  - {topic: *setpoint, columns: thrust, unit: share}
landed:
  - {topic: vehicle_land_detected, columns: [landed, ground_contact]}
  - {topic: vehicle_land_detected, columns: landed}
tracked: {topic: vehicle_local_position, columns: xy_valid}
