"""How directions differ from one start."""
