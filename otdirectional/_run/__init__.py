"""The driver of a run, and the methods that it drives. It obeys limits and goes on after a cut."""
