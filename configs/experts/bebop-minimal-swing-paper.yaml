# `minimal-swing:paper`: the swing weight of Potdar et al., section 5.2.
weights: {swing: 1.0}
