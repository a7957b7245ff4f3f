"""The general path: one request of any kind, from its arrival to its release."""
