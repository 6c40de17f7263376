"""Guesses at where failure lies, which decide where the model is called.

A wrong guess costs calls. No number from here enters an estimate.
"""
