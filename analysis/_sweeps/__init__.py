"""Sweeps over many starts: what is swept, how it is run in resumable chunks, and the results."""
