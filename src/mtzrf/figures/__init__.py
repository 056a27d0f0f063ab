"""Plots of results. They compute nothing. Each takes Matplotlib axes, or makes its own, and returns them."""

from mtzrf.figures.fit import plot_fit, plot_prediction, plot_profile, plot_stack

__all__ = ["plot_fit", "plot_prediction", "plot_profile", "plot_stack"]
