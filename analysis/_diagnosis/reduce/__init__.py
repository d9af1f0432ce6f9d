"""The third stage searches for the certificates of facial reduction."""
