"""Reductors: they put a reduction and an estimator together."""
