"""Maps from the standard Gaussian space to each kind of input law, and their checks."""
