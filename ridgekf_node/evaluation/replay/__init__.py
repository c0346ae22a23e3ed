"""Runs a recording through the engine, scores the result, and writes it out."""
