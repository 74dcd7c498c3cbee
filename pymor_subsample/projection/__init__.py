"""Galerkin's method, other test spaces, and the choice among them."""
