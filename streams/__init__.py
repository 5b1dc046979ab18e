"""Kafka and Faust: the worker, its topics, transactions, stores and metrics."""

import models.moves  # noqa: F401
