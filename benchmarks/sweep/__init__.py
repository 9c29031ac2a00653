"""Seeded random trades with known answers, priced by the default simulation methods."""
