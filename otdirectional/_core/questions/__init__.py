"""The questions that can be put to the engine, each in a file or a folder of its own."""
