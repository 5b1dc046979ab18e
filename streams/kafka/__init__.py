"""Reading from and writing to a Kafka cluster. Nothing here knows tollsplit's topics."""
