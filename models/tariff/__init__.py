"""The configuration: each state's rules and rates, the end offices, and where area codes are."""
