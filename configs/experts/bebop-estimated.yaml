# Applies with sensing="estimated". Filtered velocities are late, and too noisy to differentiate.
anticipation: 0.0
people: {field: 0.42, growth: 0.28}
speed_limit: 2.4
wall_field: 0.15
