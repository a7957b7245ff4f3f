"""What a request asks of a network, in numbers: its kind and its constraints."""
