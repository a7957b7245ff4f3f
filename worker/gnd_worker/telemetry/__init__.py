"""Metrics, health and the HTML report."""
