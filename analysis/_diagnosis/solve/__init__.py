"""The second stage solves problems numerically: with our own map, and with the user's solvers."""
