"""Prices, Greeks and densities by Fourier inversion."""

from jheston.methods.fourier.method import Fourier, check_transform, density

__all__ = ["Fourier", "check_transform", "density"]
