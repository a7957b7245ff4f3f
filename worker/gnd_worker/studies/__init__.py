"""What would have happened: comparisons, adversaries and made-up traffic."""
