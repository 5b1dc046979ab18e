"""The page of `tollsplit serve` as it is with no login, and the templates of all that is HTML."""
