# Straight lines from point to point, with no planner and no regard for obstacles. It lets go at the standoff.
straight_speed: 2.0
weights: {landing: 0}
