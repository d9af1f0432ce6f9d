"""Numbers with any count of digits: mpmath's for scalars, and FLINT's for matrices."""
