"""Which links are worth switching on."""
