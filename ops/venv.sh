#!/bin/sh
# usage: venv.sh FOLDER [PYTHON]
# Makes a virtual environment from PYTHON, else from the first Python 3.11+ on the path.
set -eu

folder=$1
if [ -n "${2:-}" ]; then
    set -- "$2"
else
    set -- python3 python3.13 python3.12 python3.11 python3.14 python
fi

for python in "$@"; do
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || continue
    "$python" -m venv "$folder" && exit 0
    echo "$python could not make $folder. On Debian and Ubuntu, install python3-venv." >&2
    exit 1
done

echo "feederd needs Python 3.11 or later, but $1 is $("$1" --version 2>&1 | grep '^Python' || echo missing)." >&2
echo "Install a newer one, or name it: make demo PYTHON=/path/to/python3.12" >&2
exit 1
