"""The explorer: a page, served on loopback, that calls the library."""
