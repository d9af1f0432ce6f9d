"""Arithmetics: float64, JAX and multiprecision, behind one interface for scalars and blocks."""
