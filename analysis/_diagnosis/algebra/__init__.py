"""Linear algebra on affine forms with rational coefficients, which every stage shares."""
