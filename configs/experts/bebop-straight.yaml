# The `straight` baseline: the expert without obstacle avoidance.
avoid: false
rivals: {count: 0}
