"""The worker's topics, and what they hold besides requests and replies."""
