"""How the inputs' density changes with its parameters (``scores``), or with the law (``ratios``)."""
