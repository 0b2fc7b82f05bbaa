"""Runs `feederd` as a user does, in its own process."""

import json
import subprocess
import sys

FEEDERD = [sys.executable, "-m", "feederd"]


def feederd(*arguments, status=0, **options):
    done = subprocess.run(
        [*FEEDERD, *map(str, arguments)], capture_output=True, text=True, timeout=240, **options
    )
    assert "Traceback" not in done.stderr
    assert done.returncode == status, done.stderr
    return done


def feederd_json(*arguments, **options):
    return json.loads(feederd(*arguments, "--json", **options).stdout)
