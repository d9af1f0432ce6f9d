"""What every layer above agrees on: errors, results, and the protocols of the two ways of moving."""
