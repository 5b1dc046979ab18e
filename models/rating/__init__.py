"""From factors, rates and windows to a priced split."""
