"""A probability given measurements and observed events. Start with ``question``."""
