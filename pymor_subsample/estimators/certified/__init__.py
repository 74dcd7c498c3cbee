"""The estimator that is a proven bound, and sharp."""
