"""Plots. Each function draws on the matplotlib axes that it is given, or on new ones, and returns them."""

from .dynamics import plot_phase_portrait
from .fixation import plot_check, plot_fixation
from .network import plot_network
from .stability import plot_stability
from .sweep import plot_sweep

__all__ = ["plot_check", "plot_fixation", "plot_network", "plot_phase_portrait", "plot_stability", "plot_sweep"]
