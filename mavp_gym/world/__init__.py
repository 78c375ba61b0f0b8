"""What surrounds the vehicle: boxes, people, wind and the distances between things."""
