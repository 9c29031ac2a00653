"""Fitting models to quotes: the objective, the optimiser, the fit, and risk to the quotes."""
