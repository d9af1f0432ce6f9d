"""What the layers above agree on: errors, results, and the protocols of the ways of moving."""
