# The `straight` baseline: the expert with its eyes shut.
plates: {weight: 0}
avoid_wall: false
