"""Users' functions as JAX traces them, and as tapes that every arithmetic can run."""
