"""Prices, Greeks and densities by Fourier inversion."""

from jheston.methods.fourier.method import Fourier, OneOffFourier, check_transform, density

__all__ = ["Fourier", "OneOffFourier", "check_transform", "density"]
