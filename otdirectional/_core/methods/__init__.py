"""One folder or file per method. Each ties guides, a tracer and an estimator together."""
