"""Pages, exports and the gallery."""
