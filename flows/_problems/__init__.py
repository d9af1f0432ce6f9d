"""The two kinds of problem, as the ways of moving see them."""
