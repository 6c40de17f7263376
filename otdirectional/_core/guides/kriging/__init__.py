"""The guide that learns the margins with a Gaussian process. Start with ``guide``."""
