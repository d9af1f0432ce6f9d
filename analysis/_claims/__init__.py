"""The paper, checked claim by claim: one module for each of its sections on a direction."""
