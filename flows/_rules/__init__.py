"""Step rules: what a rule sees and returns, and the rules that are built in."""
