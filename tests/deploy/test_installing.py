import re
import sys
import tomllib

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from .files import ROOT, load, succeeds


def test_every_dependency_has_an_exact_version_that_the_project_allows():
    lines = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if not line.startswith("#")]
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+", line) for line in lines), "a line names an index, a path or a range"
    pinned = {canonicalize_name(name): version for name, version in (line.split("==") for line in lines)}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [each for extra in project["optional-dependencies"].values() for each in extra]
    for needed in map(Requirement, project["dependencies"] + extras):
        assert pinned[canonicalize_name(needed.name)] in needed.specifier, needed


def test_the_hosted_workflow_is_valid_and_runs_the_ci_script():
    workflow = ROOT / ".github/workflows/ci.yml"
    succeeds(sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.github-workflows", workflow)
    assert {"run": ".ci/run"} in load(workflow)["jobs"]["test"]["steps"]
