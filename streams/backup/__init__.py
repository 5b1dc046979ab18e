"""Copies a prefix to a folder, and fills another prefix from one. docs/backup.md has the format and the method."""
