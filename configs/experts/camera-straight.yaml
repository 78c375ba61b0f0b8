# The `straight` baseline: the expert without the cone of view.
limits: {keep_in_view: false}
