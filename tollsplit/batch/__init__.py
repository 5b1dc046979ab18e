"""Rating files with no broker."""
