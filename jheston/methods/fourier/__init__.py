"""Prices, Greeks and densities by Fourier inversion."""

from jheston.methods.fourier.method import Fourier, density

__all__ = ["Fourier", "density"]
