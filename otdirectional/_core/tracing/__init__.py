"""Finding the stretches of rays that fail. Start with ``tracer``."""
