"""Lyapunov-style quantities: what falls, how fast, and how nearby runs separate."""
