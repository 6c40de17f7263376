"""Functions that predict the margins from the paid calls. A wrong one costs only calls."""
