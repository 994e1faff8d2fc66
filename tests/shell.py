"""The command line, run as a user runs it."""

import json
import subprocess
import sys

COMMAND = [sys.executable, "-m", "beamtrack"]


def beamtrack(*arguments, expect=0, **options):
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=400, **options
    )
    assert done.returncode == expect, done.stderr
    assert "Traceback" not in done.stderr
    return done


def beamtrack_json(*arguments, **options):
    return json.loads(beamtrack(*arguments, "--json", **options).stdout)


def sets(**variables):
    return [word for name, value in variables.items() for word in ("--set", f"{name}={value}")]
