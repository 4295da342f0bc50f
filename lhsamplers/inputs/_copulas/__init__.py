"""The copula families, one a file, and the arithmetic that they share."""
