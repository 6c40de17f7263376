"""The public algorithms: settings, checks and callbacks around the core."""
