"""Prices by Fourier inversion."""
