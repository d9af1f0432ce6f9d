"""The certificates of a diagnosis: their checker, and the form in which they are saved."""
