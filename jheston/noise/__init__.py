"""The random and quasi-random numbers that schemes take as arguments."""
