"""What the assertions of `flows.testing` see of a run, and which of its events they ask about."""
