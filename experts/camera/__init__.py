"""Controllers for the camera vehicle."""
