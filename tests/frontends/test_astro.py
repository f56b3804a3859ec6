import asyncio
import os
import re
import shutil
from pathlib import Path

import aiohttp
import pytest

from proxy.demo.stage import demo
from proxy.web.server import listen, url_of
from tests.real.servers import INSTALL_SECONDS, kept_folder, require_tools

EXAMPLE = Path(__file__).parents[2] / "examples" / "astro"


@pytest.fixture
def site():
    """A new copy of the example, with the packages that the last run installed."""
    require_tools("node", "npm")
    with kept_folder("astro") as work:
        site, packages = work / "site", work / "node_modules"
        shutil.rmtree(site, ignore_errors=True)
        made = shutil.ignore_patterns("node_modules", "dist", ".astro")
        shutil.copytree(EXAMPLE, site, ignore=made)
        packages.mkdir(exist_ok=True)
        installed = packages.rename(site / "node_modules")
        yield site
        installed.rename(packages)


@pytest.mark.real_server
@pytest.mark.timeout(INSTALL_SECONDS)
async def test_the_example_builds_against_the_demo(rig, site):
    listener = listen("127.0.0.1", 0)
    await rig.enter_async_context(demo(listener))
    variables = {"CMS_URL": f"{url_of(listener)}/sources/blog", "ASTRO_TELEMETRY_DISABLED": "1"}
    for command in ("install --no-package-lock --no-audit --no-fund", "run build"):
        npm = await asyncio.create_subprocess_exec(
            "npm", *command.split(), cwd=site, env=os.environ | variables
        )
        assert await npm.wait() == 0

    def page(path):
        return (site / "dist" / path / "index.html").read_text(encoding="utf-8")

    assert page("en").index("Sourdough in winter") < page("en").index("Why rye is sticky")
    assert 'href="/es/2"' in page("es")
    assert "Keep the butter cold" in page("es/2")
    assert "Keep the butter cold" not in page("es")
    post = page("es/posts/masa-madre-en-invierno")
    for expected in ("<p>El frío frena", "Pan, Técnica", "Inés Varela"):
        assert expected in post
    async with aiohttp.request("GET", re.search('<img src="([^"]+)', post)[1]) as image:
        assert image.content_type.startswith("image/")
