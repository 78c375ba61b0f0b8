# The Bebop's experts on the quadrotor, which is commanded in thrust.
climb_damping: 0.6
longest_period: 0.08
