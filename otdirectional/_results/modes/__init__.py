"""The kinds of failure mode. Each is a subclass of ``Mode``, in a file of its own."""
