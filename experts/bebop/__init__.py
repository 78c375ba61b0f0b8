"""Controllers for the Bebop."""
