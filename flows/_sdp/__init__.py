"""General semidefinite programs, as block-diagonal matrices."""
