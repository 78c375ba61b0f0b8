"""The Crazyflie's expert."""
