"""Probability laws on radii, directions and points. They know nothing of any model."""
