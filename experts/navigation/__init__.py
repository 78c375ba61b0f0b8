"""The NMPC that flies to a goal among people and boxes, and its baselines."""
