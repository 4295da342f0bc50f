"""The copula families, and the arithmetic that they share."""
