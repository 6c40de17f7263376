"""The mathematics, on NumPy arrays in the standard Gaussian space. No OpenTURNS here."""
