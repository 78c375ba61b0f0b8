# The log variables of the Crazyflie's firmware. Its Euler angles in degrees have the opposite pitch to ours.
# The load's px, py and pz, ctrlLeeP and powerDist.thrustPart are in builds for slung loads, and not in stock firmware.
time:
  - columns: time
  - {columns: timestamp, unit: ms}  # as Bitcraze's tools save it
quad:
  - {columns: [stateEstimate.x, stateEstimate.y, stateEstimate.z], unit: m}
  - {columns: [stateEstimateZ.x, stateEstimateZ.y, stateEstimateZ.z], unit: mm}
  - {columns: [locSrv.x, locSrv.y, locSrv.z], unit: m}
  - {columns: [kalman.stateX, kalman.stateY, kalman.stateZ], unit: m}
load:
  - {columns: [stateEstimate.px, stateEstimate.py, stateEstimate.pz], unit: m}
  - {columns: [stateEstimateZ.px, stateEstimateZ.py, stateEstimateZ.pz], unit: mm}
attitude:
  - {columns: [stateEstimate.roll, -stateEstimate.pitch, stateEstimate.yaw], unit: deg}
  - {columns: [ctrlLee.rpyx, ctrlLee.rpyy, ctrlLee.rpyz], unit: rad}
  - {columns: [ctrlLeeP.rpyx, ctrlLeeP.rpyy, ctrlLeeP.rpyz], unit: rad}
  - {columns: [stabilizer.roll, -stabilizer.pitch, stabilizer.yaw], unit: deg}
  - {columns: [stateEstimate.qx, stateEstimate.qy, stateEstimate.qz, stateEstimate.qw], form: xyzw}
  - {columns: stateEstimateZ.quat, form: compressed}
  - {columns: [locSrv.qx, locSrv.qy, locSrv.qz, locSrv.qw], form: xyzw}
  - {columns: [stateEstimate.roll, -stateEstimate.pitch], unit: deg}
  - {columns: [ctrlLee.rpyx, ctrlLee.rpyy], unit: rad}
  - {columns: [ctrlLeeP.rpyx, ctrlLeeP.rpyy], unit: rad}
  - {columns: [stabilizer.roll, -stabilizer.pitch], unit: deg}
command_attitude:
  - {columns: [ctrlLee.rpydx, ctrlLee.rpydy, ctrlLee.rpydz], unit: rad}
  - {columns: [ctrlLeeP.rpydx, ctrlLeeP.rpydy, ctrlLeeP.rpydz], unit: rad}
  - {columns: [controller.roll, -controller.pitch, controller.yaw], unit: deg}
  - {columns: [ctrlLee.rpydx, ctrlLee.rpydy], unit: rad}
  - {columns: [ctrlLeeP.rpydx, ctrlLeeP.rpydy], unit: rad}
  - {columns: [controller.roll, -controller.pitch], unit: deg}
  - {columns: [ctrlMel.zdx, ctrlMel.zdy, ctrlMel.zdz], form: thrust_axis}
  - {columns: [ctrlLeeP.ux, ctrlLeeP.uy, ctrlLeeP.uz], form: thrust_axis}
  - {columns: [ctrltarget.roll, -ctrltarget.pitch], unit: deg}  # under attitude setpoints. Its yaw is a rate.
command_rates:
  - {columns: [ctrlLee.omegarx, ctrlLee.omegary], unit: rad/s}
  - {columns: [ctrlLeeP.omegarx, ctrlLeeP.omegary], unit: rad/s}
command_thrust:
  - {columns: ctrlLee.thrustSi, unit: N}
  - {columns: ctrlLeeP.thrustSi, unit: N}
  - {columns: powerDist.thrustPart, scale: 0.04, unit: gf}  # hundredths of a gram, for each of four motors
  - {columns: [ctrlLeeP.ux, ctrlLeeP.uy, ctrlLeeP.uz], form: norm, unit: N}  # it keeps its value if the motors are cut
  - {columns: controller.cmd_thrust, unit: pwm}
  - {columns: controller.actuatorThrust, unit: pwm}
  - {columns: ctrlMel.cmd_thrust, unit: pwm}
  - {columns: stabilizer.thrust, unit: pwm}
