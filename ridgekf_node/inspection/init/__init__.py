"""The parameter file that `ridgekf init` writes for a bag."""
