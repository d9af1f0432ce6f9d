"""What is true of each side of a problem, by facial reduction with exact certificates."""
