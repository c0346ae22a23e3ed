"""Written by `make generate` from the models and the kernels. Do not edit these files."""
