"""The only place that solves the full model: plainly, from a Krylov space, adjoint, and in batches."""
