"""Differentiable Heston and rough Heston pricing, simulation and calibration in JAX."""

import importlib
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "configuration": "configure",
    "results": "AccuracyWarning Estimate Status",
    "market": "Curve Market",
    "models.heston": "Heston",
    "models.rough_heston": "RoughHeston",
    "models.bates": "Bates",
    "models.forward_variance": "ForwardVariance",
    "models.heston_cev": "HestonCEV",
    "models.heston_hull_white": "HestonHullWhite",
    "models.heston_cir": "HestonCIR",
    "models.black_scholes": "BlackScholes",
    "contracts.european": "Call Put DigitalCall DigitalPut",
    "contracts.asian": "Asian",
    "contracts.barrier": "Barrier",
    "contracts.lookback": "Lookback",
    "contracts.basket": "Basket",
    "contracts.forward_start": "ForwardStart",
    "contracts.cliquet": "Cliquet",
    "contracts.autocall": "Autocall",
    "contracts.variance_swap": "VarianceSwap",
    "contracts.path_payoff": "PathPayoff",
    "methods.sensitivities": "Greeks",
    "methods.fourier": "Fourier",
    "methods.implied_vol": "implied_vol",
    "methods.monte_carlo": "MonteCarlo",
    "methods.quasi_monte_carlo": "QuasiMonteCarlo",
    "methods.multilevel": "Multilevel",
    "methods.sparse_grid": "SparseGrid",
    "pricing": "price greeks simulate density",
    "quotes": "read_chain Chain QuoteFileError demo_chain",
    "calibration": "calibrate Fit load_fit quote_risk QuoteRisk levenberg_marquardt",
}


def __getattr__(name: str) -> Any:
    if name in ("schemes", "plots"):
        return importlib.import_module({"schemes": "jheston.schemes", "plots": "jheston.report.plots"}[name])
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(importlib.import_module(f"jheston.{module}"), name)
    raise AttributeError(f"module 'jheston' has no attribute {name!r}")
