"""Network files and recordings, in the forms that users bring."""
