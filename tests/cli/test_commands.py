import os
import re
import signal

from tests.support.redis_servers import free_port
from tests.support.rig import eventually
from tests.support.sites import KINDS, blog


async def test_a_bad_config_exits_2_with_file_key_and_fix(rig):
    path = rig.directory / "bad.toml"
    path.write_text('[server]\nprot = 1\n[sources.a]\nkind = "flotiq"\n')
    for command in ("serve", "check", "warm"):
        code, output = await rig.run(command, env=os.environ | {"CMS_PROXY_CONFIG": str(path)})
        assert (code, output) == (
            2,
            f"Error: {path}: server.prot: is not a setting; did you mean port?\n",
        )
    assert await rig.run("serve", "--config", "none.toml") == (
        2,
        "Error: none.toml: cannot be read: No such file or directory\n",
    )


async def test_a_port_in_use_is_named(rig):
    cms = await rig.cms("kontent", blog())
    code, output = await rig.run(
        "serve", "--config", rig.config_file(cms, server={"port": cms.port})
    )
    assert (code, output.count("\n")) == (1, 1)
    assert f"127.0.0.1:{cms.port}: Address already in use" in output


async def test_check_describes_each_source(rig):
    sources = {
        kind: await rig.cms(kind, blog(languages=("de",) if kind == "flotiq" else ("en",)))
        for kind in KINDS
    }
    code, output = await rig.run(
        "check", "--config", rig.config_file(sources, server={"public_url": "https://cms.example/"})
    )
    assert code == 0
    assert output.count("is reachable and authorised") == 5
    assert output.count("types: post, author, team") == 4
    assert "webhook: https://cms.example/webhooks/kontent" in output
    assert "Redis answers" in output
    assert 'sources.flotiq.language_map = { "de" = "en" }' in output
    assert sources["core"].webhook_secret not in output


async def test_check_gives_a_fix_for_each_failure_whatever_is_cached(rig):
    cms = await rig.cms("kontent", blog())
    await rig.proxy(cms)
    cms.fail(401)
    assert (await rig.run("check", "--config", rig.config_file(cms)))[0] == 1
    cms.recover()
    mistakes = {
        "key": {"token": "wrong-key"},
        "host": {"base_url": f"http://127.0.0.1:{free_port()}"},
        "env": {"environment_id": "other"},
        "typo": {"types": ["psot"]},
    }
    sources = {name: cms.settings() | mistake for name, mistake in mistakes.items()}
    rig.redis_url = f"redis://127.0.0.1:{free_port()}"
    code, output = await rig.run("check", "--config", rig.config_file(sources))
    assert (code, output.count("FAIL"), output.count("fix:")) == (1, 5, 5)
    for key in (
        "cache.redis_url",
        "key.token",
        "host.base_url",
        "env.environment_id",
        "typo.types",
    ):
        assert key in output


async def test_serve_warns_of_a_source_without_the_first_language(rig):
    sources = {
        "one": await rig.cms("kontent", blog()),
        "two": await rig.cms("kontent", blog(languages=("en-US",))),
    }
    proxy = await rig.process(sources)
    await eventually(
        lambda: any("sources.two.language_map" in line["message"] for line in proxy.log())
    )


async def test_warm_fills_redis_for_proxies_yet_to_start(rig, own_redis):
    cms = await rig.cms("kontent", blog())
    code, output = await rig.run(
        "warm", "--config", rig.config_file(cms, cache={"warm": ["take=1"]})
    )
    assert (code, "16 contents are in Redis" in output, "4/4" in output) == (0, True, True)
    cms.calls.clear()
    assert len((await (await rig.proxy(cms)).list("includeRelatedContent=all")).ids) == 16
    assert not cms.calls


async def test_warm_fails_when_nothing_would_be_kept(rig, own_redis):
    cms = await rig.cms("kontent", blog())
    assert (await rig.run("warm", "--config", rig.config_file(cms, cache={"redis_url": None})))[
        0
    ] == 2
    assert (await rig.run("warm", "--config", rig.config_file(cms, source={"token": "wrong-key"})))[
        0
    ] == 1
    own_redis.run("CONFIG SET maxmemory 1")
    code, output = await rig.run("warm", "--config", rig.config_file(cms))
    assert (code, "Redis does not take the contents" in output) == (1, True)


async def test_every_url_that_the_demo_prints_answers(rig):
    process = await rig.command("demo", "--port", "0")
    output = (await process.stdout.readuntil(b"Ctrl-C")).decode()
    base, *urls = re.findall(r"(?<!\")http://\S+", output)
    client = await rig.client(base)
    assert "simulated" in output
    assert len(urls) == 7
    for url in urls:
        reply = await client.get(url.removeprefix(base))
        assert (reply.status, len(reply.body) > 100) == (200, True)
    process.send_signal(signal.SIGINT)
    assert (await process.wait(), await process.stderr.read()) == (0, b"")
