"""Telling whether two models are the same, across processes and versions of Python."""
