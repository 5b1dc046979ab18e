"""Issuing invoices and credit memos, and giving each as PDF, HTML or CSV."""
