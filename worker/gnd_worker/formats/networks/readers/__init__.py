"""One reader for each form of network. Each fills a `Draft`."""
