"""The ledger's tables on a worker's disk, and the Faust tables over them."""
