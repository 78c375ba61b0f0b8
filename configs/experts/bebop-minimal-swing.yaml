# The `minimal-swing` baseline (Potdar et al., section 5.2): the expert, with a high swing cost.
weights: {swing: 40.0}
reference_speed: 0.8
