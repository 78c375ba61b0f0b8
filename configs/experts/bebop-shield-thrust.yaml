# The safety filter on a drone that is commanded in thrust, where a wrong trim is a steady acceleration.
compensate_actuators: true
# Such a drone can fall, and whirl its load. The plan's rigid cable would then no longer be true.
weights: {swing: 0.1, swing_violation: 2000.0}
wall_margin: 0.1
wall_field_range: 0.2
ceiling_field_range: 0.15
