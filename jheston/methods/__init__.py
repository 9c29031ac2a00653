"""Ways to compute a price."""
