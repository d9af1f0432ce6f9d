"""The first stage reads the user's problem as a conic program with rational data."""
