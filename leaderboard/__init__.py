"""The leaderboard: suites, result files, their ranking, the report, and checking a result."""
