"""Many common steps in one compiled call. It stops at any step that needs a rule."""
