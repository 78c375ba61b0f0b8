"""What the Crazyflie's firmware means by its numbers. Its log variables are in configs/columns/crazyflie.yaml."""

FULL_SETPOINT = 65535  # a thrust is a 16-bit number
HIGHEST_SETPOINT = 60000 / FULL_SETPOINT  # the share of that to which a thrust from the radio is limited
FULL_THRUST = 0.48  # N that stock firmware for a Crazyflie 2.1 means by FULL_SETPOINT
FULL_THRUSTS = 0.4, 0.8  # N, between which lies what other builds mean by it
# The Lee controllers compute this variable from the noisy state, and leave it as it is in attitude mode.
LEE_THRUST = "thrustsi"
