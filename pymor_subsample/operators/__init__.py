"""Affine terms, the IMEX time stepper and a sparse solver, as pyMOR objects."""
