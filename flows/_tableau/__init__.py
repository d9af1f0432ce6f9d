"""Maps on small problems in float64 at any depth, for many starts at once."""
