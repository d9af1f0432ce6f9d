"""Flows and maps on a general problem, and what they record."""
