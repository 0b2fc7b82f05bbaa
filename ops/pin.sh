#!/bin/sh
# usage: pin.sh [PYTHON]
# Rewrites constraints.txt with the newest versions that pyproject.toml allows.
set -eu

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
sh ops/venv.sh "$scratch/venv" "${1:-python3.11}"

"$scratch/venv/bin/python" -m pip install --quiet --disable-pip-version-check \
    --dry-run --ignore-installed --report "$scratch/report.json" '.[dev]'
"$scratch/venv/bin/python" - "$scratch/report.json" >"$scratch/constraints.txt" <<'PYTHON'
import json
import sys

if sys.version_info[:2] != (3, 11):
    sys.exit("Pin with Python 3.11: versions chosen for a later one may not install on it.")
with open(sys.argv[1], encoding="utf-8") as report:
    packages = [entry["metadata"] for entry in json.load(report)["install"] if not entry["is_direct"]]
print("# Written by `make constraints`.")
for name, version in sorted((each["name"].lower().replace("_", "-"), each["version"]) for each in packages):
    print(f"{name}=={version}")
PYTHON
cp "$scratch/constraints.txt" constraints.txt
