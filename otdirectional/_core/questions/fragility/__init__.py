"""The probability at every value of one parameter. Start with ``question``."""
