"""Controllers for the pulley vehicle."""
