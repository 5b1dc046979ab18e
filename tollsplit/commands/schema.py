"""tollsplit schema"""

import click
import msgspec

from models.invoices.documents import Document
from models.records.schemas import MESSAGES, json_schema, schema_of


@click.command("schema")
@click.argument("kind", type=click.Choice([*MESSAGES, "invoice"], case_sensitive=False))
def command(kind: str) -> None:
    """Print the JSON Schema of a message.

    \b
    Example:
      tollsplit schema billing > billing.schema.json
    """
    schema = schema_of(Document) if kind == "invoice" else json_schema(kind)
    click.echo(msgspec.json.format(msgspec.json.encode(schema)))
