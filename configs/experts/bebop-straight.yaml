# The `straight` baseline: the expert with its eyes shut.
avoid: false
rivals: {count: 0}
