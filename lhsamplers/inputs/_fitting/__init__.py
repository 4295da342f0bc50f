"""Fitting copulas to data."""
