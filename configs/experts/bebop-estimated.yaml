# Applies with sensing="estimated". Filtered velocities are late, and too noisy to differentiate.
acceleration_time_constant: 0.0
people: {field_range: 0.42, inflation: 0.28}
speed_limit: 2.4
wall_field_range: 0.15
