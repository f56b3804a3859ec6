"""Starting as a platform would, and reloading and cleaning up under a running server."""

import asyncio
import json
import os
import shutil
import signal
import sys
from pathlib import Path

import pytest

from tests.support.redis_servers import free_port
from tests.support.rig import ADMIN, edit, eventually
from tests.support.sites import blog
from tests.support.workers import logged, only, started

ROOT = Path(__file__).parents[2]
P1 = "contents/cms:p1"
ORIGIN = "https://new.example"

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and bash")


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


async def test_the_images_entry_point_with_variables_alone_and_a_port_from_the_platform(rig):
    cms, port = await rig.cms("kontent", blog()), free_port()
    command = rig.directory / "cms-proxy"
    command.write_text(f'#!/bin/sh\nexec "{sys.executable}" -m proxy "$@"\n')
    command.chmod(0o755)
    (rig.directory / ".env").write_text("CMS_PROXY_CLIENT_TOKEN=site\nCMS_PROXY_SERVER_PORT=1\n")
    variables = {f"CMS_PROXY_SOURCE_{key.upper()}": value for key, value in cms.settings().items()}
    variables |= {
        "PATH": f"{rig.directory}:{os.environ['PATH']}",
        "PYTHONPATH": str(ROOT),
        "PORT": str(port),
        "CMS_PROXY_SERVER_HOST": "nowhere.invalid",
    }

    def entry_point(*arguments):
        return asyncio.create_subprocess_exec(
            *("bash", ROOT / "docker-entrypoint.sh", *arguments),
            env=variables,
            cwd=rig.directory,
            stderr=asyncio.subprocess.PIPE,
        )

    async def is_healthy():
        return await (await entry_point("healthcheck")).wait() == 0

    assert not await is_healthy()
    server = await entry_point("serve", "--host", "127.0.0.1")
    try:
        while not (url := json.loads(await server.stderr.readline()).get("url")):
            pass
        assert url == f"http://127.0.0.1:{port}"
        proxy = await rig.client(url)
        assert (await proxy.get(P1, **bearer("site"))).status == 200
        assert (await proxy.get(P1)).status == 401
        await eventually(is_healthy)
    finally:
        server.terminate()
        await server.communicate()
    assert server.returncode == 0


@pytest.mark.parametrize("workers", [1, 2])
async def test_sighup_rotates_secrets_in_every_worker_and_survives_a_bad_config(rig, workers):
    cms = await rig.cms("kontent", blog())
    proxy = await rig.process(cms, clients=[{"token": "old-client"}], server={"workers": workers})
    pids, path = await started(proxy, workers), rig.directory / "config-1.toml"
    listing = "contents?contentType=post"
    for _ in range(2):
        assert (await proxy.get(listing, **bearer("old-client"))).status == 200

    path.write_text(path.read_text().replace("workers", "wrokers"))
    proxy.process.send_signal(signal.SIGHUP)
    [refusal] = await eventually(lambda: logged(proxy, "reload refused; the old config stays"))
    assert "server.wrokers: is not a setting; did you mean workers?" in refusal["problems"][0]
    assert (await proxy.get(listing, **bearer("old-client"))).status == 200

    cms.token, old_hook = "new-vendor-token", cms.webhook_secret
    (rig.directory / ".env").write_text("CLIENT=new-client")
    rig.config_file(
        cms,
        clients=[{"token": "${CLIENT}"}],
        server={"workers": workers, "port": 1, "cors_origins": [ORIGIN], "access_log": True},
        source={"webhook_secret": ["new-hook", "other-hook"]},
    ).replace(path)
    for pid in {proxy.process.pid, *pids}:  # as `killall -HUP` would
        os.kill(pid, signal.SIGHUP)
    await eventually(lambda: len(logged(proxy, "config in use")) == workers)
    assert logged(proxy, "some changes need a restart")[0]["keys"] == ["server.port"]
    assert (await proxy.get(listing, **bearer("old-client"))).status == 401
    if workers > 1:
        os.kill(pids[0], signal.SIGKILL)
        pids = (await started(proxy, workers + 1))[1:]

    for pid in pids:
        with only(pid, pids):
            worker = await rig.client(proxy.url)
            assert (await worker.get("/new-client/old-client")).status == 404
        assert (await worker.get(listing, **bearer("old-client"))).status == 401
        reply = await worker.get(listing, Origin=ORIGIN, **bearer("new-client"))
        assert (reply.status, reply.headers["Access-Control-Allow-Origin"]) == (200, ORIGIN)
        edited = edit(cms, "p1", title=f"From {pid}")
        for secret, status in ((old_hook, 401), ("new-hook", 202), ("other-hook", 202)):
            cms.webhook_secret = secret
            assert (await worker.deliver(cms.webhook(edited))).status == status
        assert (await worker.get(P1, **bearer("new-client"))).field("title") == f"From {pid}"
    assert "new-client" not in repr(proxy.log())
    assert "/***/***" in [line["path"] for line in logged(proxy, "request")]


async def test_metrics_outlive_their_folder(rig, monkeypatch):
    temporary = rig.directory / "tmp"
    temporary.mkdir()
    monkeypatch.setenv("TMPDIR", str(temporary))
    proxy = await rig.process(await rig.cms("kontent", blog()), server={"workers": 2})
    pids = await started(proxy, 2)
    [folder] = temporary.glob("cms-proxy-metrics-*")

    async def read_from_each_and_count(expected):
        for pid in pids:
            with only(pid, pids):
                assert (await (await rig.client(proxy.url)).get("contents/size")).status == 200

        async def adds_up():
            assert (await proxy.get("/metrics", **ADMIN)).status == 200
            series = 'cms_proxy_responses_total{route="size",status="200"}'
            return await proxy.metric(series) == expected

        await eventually(adds_up)
        # A copy counts as soon as it is written. Its worker answers once it has opened it too.
        for pid in pids:
            with only(pid, pids):
                assert (await (await rig.client(proxy.url)).get("/healthz")).status == 200

    await read_from_each_and_count(2)
    shutil.rmtree(folder)
    await read_from_each_and_count(4)
    next(folder.glob("counter*")).unlink()
    await read_from_each_and_count(6)

    with only(pids[0], pids):
        os.kill(pids[0], signal.SIGKILL)
        shutil.rmtree(folder)
        await started(proxy, 3)
    assert len(logged(proxy, "worker died")) == 1
    assert (await (await rig.client(proxy.url)).get("/admin/status", **ADMIN)).status == 200
