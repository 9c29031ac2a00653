"""Matplotlib figures. They belong to no pyplot window: save one, or leave it last in a notebook cell."""

from jheston.report.convergence import convergence
from jheston.report.plots import exercise_boundary, quote_risk, smiles

__all__ = ["convergence", "exercise_boundary", "quote_risk", "smiles"]
