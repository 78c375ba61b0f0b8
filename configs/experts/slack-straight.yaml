# Straight lines from point to point, with no planner and no regard for obstacles.
straight_speed: 2.0
weights: {landing: 0}
