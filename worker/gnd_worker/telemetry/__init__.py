"""Metrics, health, lookups and the HTML page."""
