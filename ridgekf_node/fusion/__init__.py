"""The engine that every adapter feeds: clock, timeline, estimators, outputs and health."""
