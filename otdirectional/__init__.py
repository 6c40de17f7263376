"""Directional methods for small failure probabilities, as an OpenTURNS module."""

__version__ = "0.1.0"
