"""Running a vendor's SDK against its CMS, and through the proxy as docs/native.md sets it up."""

import asyncio
import json
import os
import re
from pathlib import Path

from tests.support.node import NODE_PROJECT, install_client

PAGE = Path(__file__).parents[2] / "docs" / "native.md"
SITE_TOKEN = "site-token"
CLIENTS = [{"token": SITE_TOKEN, "sources": ["cms"]}]


class Sdk:
    """`script` is a module in tests/client/native, and `env` what it reads of `process.env`."""

    def __init__(self, package, script, **env):
        install_client()
        self._package, self._script, self._env = package, script, env

    async def direct(self, function):
        return await self._run(function)

    async def through(self, proxy, function, token=SITE_TOKEN):
        section = PAGE.read_text(encoding="utf-8").partition(f"\n### {self._package}\n")[2]
        code = re.search(r"```js\n(.*?)```", section, re.DOTALL)[1]
        code = code.replace("localhost:8080", f"127.0.0.1:{proxy.port}")
        return await self._run(function, code, SITE_TOKEN=token)

    async def _run(self, *arguments, **env):
        node = await asyncio.create_subprocess_exec(
            *("node", NODE_PROJECT / "native" / "run.mjs", self._script, *arguments),
            env=os.environ | self._env | env,
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.PIPE,
        )
        output, errors = await node.communicate()
        assert node.returncode == 0, errors.decode()
        return json.loads(output)
