"""The ACLs that docs/security.md lists, and how to grant them."""

import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from aiokafka.protocol.admin import CreateAclsRequest

from models.ledger.tables import TABLES

PAGE = (Path(__file__).parents[2] / "docs/security.md").read_text()

# As Kafka's protocol numbers them.
_KINDS = {"topic": 2, "group": 3, "transactional id": 5}
_OPERATIONS = {
    "Read": 3,
    "Write": 4,
    "Create": 5,
    "Delete": 6,
    "Describe": 8,
    "DescribeConfigs": 10,
    "AlterConfigs": 11,
}
_LITERAL, _PREFIXED, _ALLOW = 3, 4, 3


class Acl(NamedTuple):
    operation: str
    kind: str
    name: str


def _documented():
    found, commands = defaultdict(list), []
    for named, operations, on in re.findall(
        r"^\|([^|]*)\| ([A-Z][\w, ]+) \| ((?:topic|group|trans).*) \|$", PAGE, re.M
    ):
        commands = re.findall(r"`(.+?)`", named) or commands
        (kind,) = [kind for kind in _KINDS if on.startswith(kind)]
        names = re.findall(r"`(.+?)`", on) + [f"{table}-changelog" for table in TABLES if "the changelogs" in on]
        for command in commands:
            found[command] += [Acl(operation, kind, name) for operation in operations.split(", ") for name in names]
    return dict(found)


def _optional():
    found = defaultdict(list)
    for named, operations, on in re.findall(r"^\|([^|]*)\| [a-z][^|]* \| ([A-Z][\w, ]+) \| (topic.*) \|$", PAGE, re.M):
        resources = [("group" if name == "PREFIX" else "topic", name) for name in re.findall(r"`(.+?)`", on)]
        for command in re.findall(r"`(.+?)`", named):
            found[command] += [Acl(operation, *each) for operation in operations.split(", ") for each in resources]
    return dict(found)


DOCUMENTED, OPTIONAL = _documented(), _optional()


def user_of(command):
    return re.sub(r"\W+", "_", command)


async def grant(cluster, prefix, user, acls):
    for operation, kind, name in acls:
        full_name = prefix if name == "PREFIX" else f"{prefix}.{name.removesuffix('*')}"
        pattern = _PREFIXED if name.endswith("*") else _LITERAL
        request = CreateAclsRequest(
            _KINDS[kind], full_name, pattern, f"User:{user}", "*", _OPERATIONS[operation], _ALLOW
        )
        ((code, message),) = (await cluster.send(cluster.client.get_random_node(), request)).creation_responses
        assert not code, message
