"""The paper's 2×2 problem (20)–(21), in coordinates that keep its slacks exact."""
