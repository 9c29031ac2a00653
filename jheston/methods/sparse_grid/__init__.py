"""Prices by dimension-adaptive Gauss-Hermite quadrature."""

from jheston.methods.sparse_grid.method import SparseGrid, SparseGridEstimate

__all__ = ["SparseGrid", "SparseGridEstimate"]
