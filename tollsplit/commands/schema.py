"""tollsplit schema"""

import click
import msgspec

from models.records.schemas import MESSAGES, json_schema


@click.command("schema")
@click.argument("kind", type=click.Choice(list(MESSAGES), case_sensitive=False))
def command(kind: str) -> None:
    """Print the JSON Schema of a message.

    \b
    Example:
      tollsplit schema billing > billing.schema.json
    """
    click.echo(msgspec.json.format(msgspec.json.encode(json_schema(kind))))
