"""Pictures of episodes, drawn from snapshots alone: frames, a window, GIFs and plots."""
