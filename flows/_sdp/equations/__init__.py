"""The equations Aᵢ • X = bᵢ as a linear map: its rank, its adjoint and its Schur complement."""
