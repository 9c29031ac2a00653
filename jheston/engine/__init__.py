"""The one engine behind every simulation method: a grid, a walk along it, payoffs, and their sums."""
