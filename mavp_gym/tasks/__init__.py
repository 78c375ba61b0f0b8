"""What the vehicle is asked to do: one file a task."""
