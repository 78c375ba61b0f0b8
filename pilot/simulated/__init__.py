"""Stand-ins for a lab: its motion capture, and a drone that runs PX4."""
