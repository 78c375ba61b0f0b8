# The safety filter on a drone that is commanded in thrust, where a wrong trim is a steady acceleration.
compensate_actuators: true
