"""Matplotlib figures. They belong to no pyplot window: save one, or leave it last in a notebook cell."""

from jheston.report.convergence import convergence
from jheston.report.plots import quote_risk, smiles

__all__ = ["convergence", "quote_risk", "smiles"]
