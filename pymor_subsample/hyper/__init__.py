"""Hyper-reduction: DEIM, affine expansions, and how each summand is reduced."""
