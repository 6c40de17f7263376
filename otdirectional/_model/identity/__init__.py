"""When two functions are one model."""
