"""From standard points to physical ones, and from one law of the inputs to another."""
