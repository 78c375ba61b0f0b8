# The `straight` baseline: the expert without the wall.
plates: {weight: 0}
avoid_wall: false
