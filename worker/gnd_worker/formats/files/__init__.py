"""Bytes, text, tables and documents, as users save them."""
