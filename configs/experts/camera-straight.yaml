# The `straight` baseline: the expert without the cone of view, so that only that tells the two apart.
limits: {keep_in_view: false}
