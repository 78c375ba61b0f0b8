"""Controllers for the slack vehicle."""
