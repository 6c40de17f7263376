"""The cheapest design that meets its targets. Start with ``question``."""
