"""The guide whose score is a cheap model. Start with ``guide``."""
