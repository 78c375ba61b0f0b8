"""The Gymnasium faces of the simulator."""
