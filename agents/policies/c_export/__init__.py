"""A policy file as C99, for a microcontroller."""
