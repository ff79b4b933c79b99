import os
import subprocess
import sys


def in_new_process(code, **environment):
    """Run Python code, with no compilation cache but one that `environment` names."""
    inherited = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    done = subprocess.run(
        [sys.executable, "-c", code], env=inherited | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done
