"""Bernstein angular measures on the simplex, for several covariates."""
