"""Problems that are built from something else: a seed, affine entries or a CVXPY model."""
