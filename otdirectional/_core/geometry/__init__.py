"""Guesses at where failure lies, from rays and tangent planes. A wrong one costs only calls."""
