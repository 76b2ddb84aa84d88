"""Turns a release's package into one that has no library of its own, and depends on today's."""

import json
import re
import sys
import tomllib
from pathlib import Path
from typing import Any


def inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {inline(item)}" for key, item in value.items()) + " }"
    return json.dumps(value)


def required(dependency: Any) -> Any:
    if isinstance(dependency, dict):
        return {key: value for key, value in dependency.items() if key != "optional"}
    return dependency


def main(work: Path, checkout: Path) -> None:
    manifest = work / "Cargo.toml"
    old = tomllib.loads(manifest.read_text())
    # The tests name the drivers directly. A feature that is gone today fails to resolve.
    dependencies = {name: required(source) for name, source in old["dependencies"].items()}
    dependencies["rowstream"] = {"path": str(checkout), "default-features": False}
    features = {
        name: [f"rowstream/{name}", *(other for other in implied if other in old["features"])]
        for name, implied in old["features"].items()
    }
    lines = ["[workspace]", "[package]", 'name = "released"', f'edition = "{old["package"]["edition"]}"']
    tables = {"features": features, "dependencies": dependencies, "dev-dependencies": old["dev-dependencies"]}
    for title, table in tables.items():
        lines += [f"[{title}]", *(f"{key} = {inline(value)}" for key, value in table.items())]
    for kind in ("bench", "example"):
        for target in old.get(kind, []):
            lines += [f"[[{kind}]]", *(f"{key} = {inline(value)}" for key, value in target.items())]
    # With the same profile, the dependencies that are already checked are used again.
    lines += re.findall(r"^\[profile.*?(?=^\[\[)", manifest.read_text(), re.DOTALL | re.MULTILINE)
    manifest.write_text("\n".join(lines))


main(Path(sys.argv[1]), Path(sys.argv[2]))
