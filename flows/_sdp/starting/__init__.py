"""The starts of runs: the user's own, the central one, samples, and planes of them."""
