"""The terminal: shared options, tables, CSV, progress and logs."""
