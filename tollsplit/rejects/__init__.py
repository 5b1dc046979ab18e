"""Rejects that wait: summing them up, and sending them again."""
