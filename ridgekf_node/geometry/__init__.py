"""Rotations, the frame tree and geodesy."""
