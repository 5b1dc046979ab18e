"""python -m tests.upgrade.names: lists the release's public names, a module a line, for released_names.txt."""

import ast
import tempfile
from pathlib import Path

from benchmarks.release import export_release


def parameters(function):
    names = [each.arg for each in (*function.args.args, *function.args.kwonlyargs) if each.arg not in ("self", "cls")]
    return f"({','.join(names)})" if names else ""


def public_names(body, owner=""):
    for node in body:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef) and not node.name.startswith("_"):
            # A decorator may give a function other parameters than those written.
            yield owner + node.name + ("" if node.decorator_list else parameters(node))
        elif isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
            constructors = [each for each in node.body if getattr(each, "name", "") == "__init__"]
            yield node.name + "".join(map(parameters, constructors))
            yield from public_names(node.body, f"{node.name}.")
        elif isinstance(node, ast.Assign) and not owner:
            found = (each.id for each in ast.walk(node.targets[0]) if isinstance(each, ast.Name))
            # A single letter is a type variable.
            yield from (name for name in found if len(name) > 1 and name != "log" and not name.startswith("_"))


def main():
    with tempfile.TemporaryDirectory() as folder:
        release = export_release(Path(folder, "release"))
        for file in sorted(set(release.rglob("*.py")) - set(release.rglob("__main__.py"))):
            module = ".".join(file.relative_to(release).with_suffix("").parts).removesuffix(".__init__")
            print(module, *public_names(ast.parse(file.read_text()).body))


if __name__ == "__main__":
    main()
