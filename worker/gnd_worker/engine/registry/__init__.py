"""The request ids that are remembered."""
