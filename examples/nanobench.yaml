# For `mavp fit --columns`: the CSV files of NanoBench (Ullah and Baca; syediu/nanobench-iros2026), in which a
# Crazyflie 2.1 with stock firmware flies under Vicon, without a load.
axes: z-up
time: {columns: t, unit: s}
quad: {columns: [px, py, pz], unit: m}
attitude: {columns: [qx, qy, qz, qw], form: xyzw}
# The firmware's pitch has the opposite sign to ours.
command_attitude: {columns: [pid_controller_roll, -pid_controller_pitch, pid_controller_yaw], unit: deg}
command_thrust: {columns: pid_controller_cmd_thrust, unit: pwm}
