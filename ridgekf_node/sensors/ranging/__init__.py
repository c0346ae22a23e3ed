"""What stands behind `range.py`: its parameters, its memory, its first fit and its tuning."""
