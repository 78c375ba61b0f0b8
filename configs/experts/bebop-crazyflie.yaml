# The Delivery expert on the Crazyflie, which is commanded in thrust.
climb_damping: 0.6
