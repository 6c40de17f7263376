"""The only code that touches the user's event and model."""
