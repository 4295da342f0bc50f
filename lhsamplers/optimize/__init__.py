"""Improving the spread of a design while keeping its structure."""
