"""The application's side of the topics: sending requests, and waiting for their replies."""
