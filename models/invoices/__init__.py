"""From closed splits, and what was invoiced for them, to invoices and credit memos."""
