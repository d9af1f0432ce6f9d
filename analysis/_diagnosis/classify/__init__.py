"""The fifth stage draws the conclusions: the statuses, the findings and the cause."""
