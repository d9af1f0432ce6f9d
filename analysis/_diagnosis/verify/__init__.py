"""The fourth stage verifies what was found, with the exact checker and in the user's own model."""
