"""Plots of runs and analyses. Each function draws on `ax`, or on a new figure, and returns the axes."""

from .report.plots import plot_bode, plot_convergence, plot_errors, plot_parameters, plot_phases, plot_singular_values

__all__ = ["plot_bode", "plot_convergence", "plot_errors", "plot_parameters", "plot_phases", "plot_singular_values"]
