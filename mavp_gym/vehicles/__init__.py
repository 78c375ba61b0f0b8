"""The vehicles: one file of equations each."""
