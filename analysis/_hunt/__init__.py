"""Hunting for the starts from which a method fails, on seeded small problems."""
