"""Each message's JSON Schema, made from the one type that its writers and readers use."""

from typing import Any, get_args

import msgspec

from .billing import BillingMessage
from .cdr import FROM_PARAMETERS, STAND_INS, CdrMessage
from .decision_messages import DecisionMessage
from .factors import FactorMessage
from .orders import CloseMessage, ReopenMessage, ResendMessage, UndoMessage
from .rejects import RejectMessage

MESSAGES: dict[str, tuple[type, ...]] = {
    "cdr": (CdrMessage,),
    "factor": (FactorMessage, CloseMessage, ReopenMessage, UndoMessage, ResendMessage),
    "billing": (BillingMessage,),
    "decision": get_args(DecisionMessage),
    "reject": (RejectMessage,),
}


def json_schema(kind: str) -> dict[str, Any]:
    """The schema of one of MESSAGES. It allows further fields, which later releases may add."""
    top = schema_of(*MESSAGES[kind])
    if kind == "cdr":
        top["required"] = [name for name in top["required"] if name not in STAND_INS]
        top["allOf"] = [_one_of(name, *others) for name, others in STAND_INS.items()]
    if kind == "billing":
        # A worker always writes them, though our own readers do without.
        top["required"] += ["schema", "change"]
    return top


def schema_of(*types: type) -> dict[str, Any]:
    """Of a message that has any one of these types."""
    references, parts = msgspec.json.schema_components(types)
    top = {"type": "object", "anyOf": list(references)} if len(types) > 1 else parts.pop(types[0].__name__)
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **top, **({"$defs": parts} if parts else {})}


def _one_of(*names: str) -> dict[str, Any]:
    """A CDR has one of the fields, or a number with a parameter that stands for one."""
    in_numbers = [
        {"required": [number], "properties": {number: {"type": "string", "pattern": f";{key}="}}}
        for name, number, key in FROM_PARAMETERS
        if name in names
    ]
    return {"anyOf": [*({"required": [name]} for name in names), *in_numbers]}
