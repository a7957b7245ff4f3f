"""Online network design."""
