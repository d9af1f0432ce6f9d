"""Many runs at once: compiled where the direction allows it, one by one where not."""
