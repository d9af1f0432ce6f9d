"""The search direction at one point, and the longest step along it."""
