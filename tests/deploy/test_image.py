"""The Dockerfile's install steps and the compose services' command lines, in a folder that stands for a container."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.deploy.files import ROOT, SERVICES, dockerfile_steps, succeeds
from tests.support.commands import running
from tests.support.records import cdr, write_jsonl
from tollsplit.demo.local_kafka import free_port


def rooted(text, root):
    return re.sub(r"/(?:opt|etc|var/lib|var/spool)/tollsplit", lambda path: f"{root}{path[0]}", text)


def build(root):
    """The first stage. The second only adds a user, and copies what this one made."""
    steps, source = dockerfile_steps(), root / "src"
    source.mkdir(parents=True)
    # Compiling every module of every dependency would take longer than all the rest.
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "PIP_COMPILE": "0"}
    for instruction, text in steps[1 : [step for step, _ in steps].index("FROM", 1)]:
        if instruction == "RUN":
            succeeds("sh", "-c", rooted(text, root), cwd=source, env=env)
        elif instruction == "COPY":
            *names, target = rooted(text, root).split()
            for name in names:
                (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, source / target)
        else:
            assert instruction == "WORKDIR"
    shutil.rmtree(source)
    Path(rooted("/var/spool/tollsplit", root)).mkdir(parents=True)


class Container:
    """One of a service, with loopback for its addresses and a port of its own."""

    def __init__(self, service, root, rig):
        self._service, self._root, self._rig = SERVICES[service], root, rig
        self._port = str(free_port())
        ours = {"TOLLSPLIT_BROKER": rig.broker, "TOLLSPLIT_PREFIX": rig.topics.prefix}
        self.env = {name: ours[name] for name in self._service["environment"]}
        self.env["PATH"] = rooted("/opt/tollsplit/bin", root)
        for source, target, *_ in (volume.split(":") for volume in self._service.get("volumes", [])):
            if source.startswith("./"):
                shutil.copytree(ROOT / source, rooted(target, root), dirs_exist_ok=True)

    def start(self, name):
        program = json.loads(dict(dockerfile_steps())["ENTRYPOINT"])
        return running(self._rig.folder, name, *self._local(self._service["command"]), program=program, env=self.env)

    def is_listening(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", int(self._port))) == 0

    def is_healthy(self):
        check = self._local(self._service["healthcheck"]["test"][1:])
        return subprocess.run(check, env=self.env, cwd=self._rig.folder, capture_output=True).returncode == 0

    def _local(self, words):
        words = [re.sub("6066|6067|8080", self._port, word).replace("0.0.0.0", "127.0.0.1") for word in words]
        return [rooted(word, self._root) for word in words]


@pytest.mark.slow
def test_the_images_install_runs_from_another_folder_and_every_service_turns_healthy(rig):
    root = rig.folder / "container"
    build(root)
    tollsplit = rooted("/opt/tollsplit/bin/tollsplit", root)
    assert "status" in succeeds(tollsplit, *json.loads(dict(dockerfile_steps())["CMD"]), cwd=rig.folder)
    write_jsonl(rig.folder / "cdrs.jsonl", [cdr()])
    rated = succeeds(tollsplit, "rate", "--config", "config.toml", "--output", "json", "cdrs.jsonl", cwd=rig.folder)
    assert json.loads(rated)["amount"] == "0.12"

    rig.create_topics()
    names = ["worker-1", "worker-2", "page", "follower", "traffic"]
    containers = {name: Container(name.partition("-")[0], root, rig) for name in names}
    assert {name.partition("-")[0] for name in names} == {name for name in SERVICES if "build" in SERVICES[name]}
    with ExitStack() as stack:
        started = {}
        for name, container in containers.items():
            assert not container.is_healthy()
            started[name] = stack.enter_context(container.start(name))
            # A health check costs a Python start, so first wait for a cheaper sign of life.
            sign = rig.billed_calls if name == "traffic" else container.is_listening
            started[name].wait_for(sign, f"{name} to start")
            started[name].wait_for(container.is_healthy, f"{name} to be healthy")
        stamps = Path(rooted("/var/lib/tollsplit", root)).glob("*/tollsplit.json")
        assert sorted(stamp.parent.name for stamp in stamps) == names[:2]
        assert {name: started[name].end(signal.SIGTERM) for name in reversed(names)} == dict.fromkeys(names, 0)
