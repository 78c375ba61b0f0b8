"""Demonstrations: collecting them, and keeping them as Minari data sets."""
