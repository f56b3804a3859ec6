"""The vendors' official SDKs and the accessibility checker, from npm."""

import fcntl
import json
import shutil
import subprocess
from pathlib import Path

import pytest

NODE_PROJECT = Path(__file__).parents[1] / "client"


def install_client():
    if not (shutil.which("node") and shutil.which("npm")):
        pytest.skip("this needs Node and npm")
    # Locked, since tests in two workers may come here at once.
    with (NODE_PROJECT / "package.json").open() as manifest:
        fcntl.flock(manifest, fcntl.LOCK_EX)
        names = json.load(manifest)["dependencies"]
        if not all((NODE_PROJECT / "node_modules" / name).is_dir() for name in names):
            command = ["npm", "install", "--no-package-lock", "--no-audit", "--no-fund"]
            subprocess.run(command, cwd=NODE_PROJECT, check=True)
