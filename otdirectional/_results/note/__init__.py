"""The calculation note that any result can write. Start with ``page``."""
