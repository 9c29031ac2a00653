"""The stages as programs that compile apart, with the numbers of steps, dates and paths as run-time values."""
