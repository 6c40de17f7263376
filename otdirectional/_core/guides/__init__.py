"""The guides of the engine. Each learns a predictor, and a wrong one costs only calls."""
