"""Real CMSs on loopback, each started by the `up.sh` in its folder here.

Installs are kept between runs in `$CMS_PROXY_SERVERS/<name>`, by default under the system's
temporary folder. The data is new at each start.
"""

import fcntl
import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.support.redis_servers import free_port

INSTALL_SECONDS = 900
"""For `pytest.mark.timeout`, as the first test also waits for its server to be installed."""


def require_tools(*tools):
    """Skip on a machine that lacks one. In CI that is a failure."""
    if missing := [tool for tool in tools if not shutil.which(tool)]:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {', '.join(missing)}")


@contextmanager
def kept_folder(name):
    """A folder that outlasts the run. A second run waits for it, so as not to wipe the first's."""
    default = Path(tempfile.gettempdir()) / "cms-proxy-servers"
    work = Path(os.environ.get("CMS_PROXY_SERVERS") or default).resolve() / name
    work.mkdir(parents=True, exist_ok=True)
    with (work / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield work


@contextmanager
def real_server(name, folder=None, **variables):
    """Run a freshly seeded server, and give its `env` file as a dict: its address and tokens.

    `variables` are passed to `up.sh`, as in `POSTS=30`.
    """
    with kept_folder(folder or name) as work:
        try:
            _up(name, work, free_port(), variables)
            yield dict(line.split("=", 1) for line in (work / "env").read_text().splitlines())
        finally:
            _up(name, work, "stop", {})


def _up(name, work, port, variables):
    result = subprocess.run(
        ["bash", Path(__file__).parent / name / "up.sh", work, str(port)],
        env=os.environ | {key: str(value) for key, value in variables.items()},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=INSTALL_SECONDS,
    )
    if result.returncode:
        raise RuntimeError(f"{name}/up.sh failed:\n{result.stdout[-4000:]}")
