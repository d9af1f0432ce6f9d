"""The last stage puts a diagnosis into words."""
