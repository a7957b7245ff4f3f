"""The same job, done well with other tools."""
