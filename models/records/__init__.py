"""The records that come in and go out: CDRs, factor events, rejects and the journal."""
