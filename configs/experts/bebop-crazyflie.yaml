# The Bebop's experts on the Crazyflie, which is commanded in thrust.
climb_damping: 0.6
longest_period: 0.08  # at 0.15 s no flight arrives
