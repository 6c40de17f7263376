"""The public results, their printed forms and their graphs."""
