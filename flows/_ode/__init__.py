"""Stepping an ordinary differential equation, and finding zeros along the steps."""
