"""Messages as producers really write them, turned into the JSON of a request."""
