"""Writes `ridgekf_node/kernel/generated` from the models and the kernels. For development only."""
