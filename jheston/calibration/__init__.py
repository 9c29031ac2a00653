"""Fitting models to quotes: the objective, the optimiser, the fit, and risk to the quotes."""

from jheston.calibration.fit import Fit, load_fit
from jheston.calibration.fitting import calibrate
from jheston.calibration.marquardt import levenberg_marquardt
from jheston.calibration.risk import QuoteRisk, quote_risk

__all__ = ["Fit", "QuoteRisk", "calibrate", "levenberg_marquardt", "load_fit", "quote_risk"]
