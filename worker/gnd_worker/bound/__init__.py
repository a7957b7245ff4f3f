"""The certified lower bound on the best cost."""
