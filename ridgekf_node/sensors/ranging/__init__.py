"""What stands behind `range.py`: its parameters, model, anchors, errors and first fit."""
