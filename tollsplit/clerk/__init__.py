"""A clerk's acts: each is tried on a copy of the ledger, sent, and followed until the workers answer."""
