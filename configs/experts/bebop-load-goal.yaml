# Applies where the goal is the load's, which must come to rest there.
weights: {swing: 6.0}
