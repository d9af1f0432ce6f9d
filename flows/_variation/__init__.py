"""The first variation: how a field changes a quantity, and how a run stretches what is near it."""
