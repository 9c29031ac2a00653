"""The stages as programs that compile apart, whose steps, dates and paths are counted at run time."""
