# The `straight` baseline: the expert without obstacle avoidance. It is as fast, so that is the only difference.
avoid: false
multi_start: {count: 0}
