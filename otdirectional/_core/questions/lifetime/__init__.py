"""The probability of failing at any time in a life. Start with ``question``."""
