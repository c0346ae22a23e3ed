"""Judging estimates: metrics, reports, comparison, tuning and the papers' experiments."""
