import asyncio
import sys

from proxy.web.app import App
from proxy.web.contents import ROUTES
from tests.support.rig import ADMIN, ADMIN_TOKEN
from tests.support.sites import blog


async def test_every_route_is_described_and_every_description_is_a_route(rig):
    proxy = await rig.proxy(await rig.cms("kontent", blog()))
    paths = (await proxy.get("/openapi.json")).json["paths"]
    routes = {*App(proxy.inside).endpoints, *(f"/api/1.0/{name}" for name in ROUTES)}
    assert routes <= {path.partition("{")[0] for path in paths}
    for path, operations in paths.items():
        target = path.format(sourceName="cms", contentId="cms:p0", fileName="main.js")
        target += "?facets=source" if path.endswith("/facets") else ""
        target += "?source=cms&contentType=post" if path.endswith("/fields") else ""
        order = {"subject": "cms:p0"} if path.endswith(("/explain", "/refetch")) else None
        for method in operations:
            reply = await proxy.request(method, target, headers=ADMIN, json=order)
            assert reply.status == (401 if "webhooks" in path else 200), path


async def test_schemathesis_finds_no_fault(rig):
    proxy = await rig.proxy(await rig.cms("content-island", blog()))
    # Real names for most calls, so that they get past the 404s.
    (rig.directory / "schemathesis.toml").write_text(
        '[parameters]\n"path.sourceName" = "cms"\n'
        '"header.X-Webhook-Secret" = "simulated-webhook-secret"\n'
    )
    conforming = ("status_code", "content_type", "response_schema", "response_headers")
    checks = ",".join(["not_a_server_error", *(f"{each}_conformance" for each in conforming)])
    run = await asyncio.create_subprocess_exec(
        *(sys.executable, "-m", "schemathesis.cli", "run", f"{proxy.url}/openapi.json"),
        *("--header", f"Authorization: Bearer {ADMIN_TOKEN}", "--checks", checks),
        *("--seed", "1", "--max-examples", "25", "--phases", "examples,coverage,fuzzing"),
        cwd=rig.directory,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.STDOUT,
    )
    output = (await run.communicate())[0].decode()
    assert run.returncode == 0, output
    assert "Tested: 30" in output, output
