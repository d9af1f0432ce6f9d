"""Portraits: making the runs and the panels that `_plots` is then handed to draw."""
