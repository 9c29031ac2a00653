"""Special functions, quantiles with exact derivatives, roots, quadrature and Black's formula."""
