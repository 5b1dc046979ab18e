"""The rating core: pure logic, with no Kafka, Faust, network or clock."""

from . import moves as moves
