"""`python -m ridgekf_node` is the `ridgekf` command."""

import sys

from ridgekf_node.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
