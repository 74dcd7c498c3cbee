"""The default estimator: the difference to a richer ROM."""
