"""The slack-cable vehicle's planner, and the expert that flies its plans."""
