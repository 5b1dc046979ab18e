import json

import pytest

from tests.support.commands import invoke
from tests.support.records import key_of


class Office:
    """A clerk's terminal on a rig."""

    def __init__(self, rig):
        self.rig = rig

    def open(self, config=None):
        if config:
            self.rig.config_file.write_text(config)
        self.worker = self.rig.worker().wait_until_ready()
        return self

    def run(self, *arguments, status=0, input=None):
        done = invoke(*arguments, *self.rig.arguments, input=input)
        assert done.exit_code == status, done.output
        return done

    def rows(self, *arguments):
        return [json.loads(line) for line in self.run(*arguments, "--output", "json").stdout.splitlines()]

    def bills(self, *names):
        """Each customer's last billing message, or some of its fields. No command returns before it is there."""
        last = {key_of(message): message for message in self.rig.messages("billing")}
        assert len({message["customer"] for message in last.values()}) == len(last)
        return {each["customer"]: tuple(map(each.get, names)) if names else each["amount"] for each in last.values()}


@pytest.fixture
def office(rig):
    return Office(rig)
