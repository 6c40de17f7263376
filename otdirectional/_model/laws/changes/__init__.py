"""How the inputs' density changes with a parameter (``scores``) or with the law (``ratios``)."""
