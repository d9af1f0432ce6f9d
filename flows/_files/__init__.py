"""Reading and writing users' files: problems, starts and stored runs."""
