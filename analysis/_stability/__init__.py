"""Lyapunov-style quantities on the example: what falls, how fast, and how nearby runs separate."""
