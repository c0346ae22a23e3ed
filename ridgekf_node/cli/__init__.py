"""The `ridgekf` command line: one module per command."""
