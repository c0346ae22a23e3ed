"""Self-contained HTML reports of a replay and of a comparison."""
