import pytest

from tests.support.rig import eventually
from tests.support.sites import blog


@pytest.fixture(autouse=True)
def _patient_probe(monkeypatch):
    monkeypatch.setattr("proxy.service.readiness.TRY_SECONDS", 20)


@pytest.fixture
async def cms(rig):
    return await rig.cms("kontent", blog())


@pytest.mark.usefixtures("either_store")
async def test_a_mistyped_token_is_not_ready_and_says_why(rig, cms):
    reply = await (await rig.proxy(cms, source={"token": "wrong-key"})).get("/readyz")
    assert (reply.status, "'cms' refused the proxy's credentials" in reply.json["error"]) == (
        503,
        True,
    )


async def test_a_slow_cms_does_not_hide_why(rig, cms, monkeypatch, advance):
    proxy = await rig.proxy(cms, source={"token": "wrong-key"})
    monkeypatch.setattr("proxy.service.readiness.TRY_SECONDS", 0.05)
    advance(70)  # past the rest after a failure, so that the probe calls again

    async def has_called():
        """A probe may run out of time before it gets that far."""
        await proxy.get("/readyz")
        return slow.reached.is_set()

    async with cms.stall() as slow:
        await eventually(has_called)
        reply = await proxy.get("/readyz")
    assert "'cms' refused the proxy's credentials" in reply.json["error"]


async def test_it_becomes_ready_with_no_reader_to_prompt_it(rig, cms):
    cms.fail(400)
    proxy = await rig.proxy(cms)
    assert (await proxy.get("/readyz")).status == 503
    cms.recover()

    async def is_ready():
        return (await proxy.get("/readyz")).json == {"status": "ok", "redis": "up"}

    await eventually(is_ready)


async def test_a_schema_in_redis_is_not_enough(rig, cms):
    await rig.proxy(cms)
    cms.fail(401)
    assert (await (await rig.proxy(cms)).get("/readyz")).status == 503


async def test_an_outage_takes_out_no_instance_with_copies(rig, cms):
    warm = await rig.proxy(cms)
    await warm.warm()
    cms.fail(500)
    for proxy in (warm, await rig.proxy(cms)):
        assert (await proxy.get("/readyz")).status == 200


async def test_one_working_source_is_enough(rig, cms):
    proxy = await rig.proxy({"good": cms, "bad": cms.settings() | {"token": "wrong-key"}})
    assert (await proxy.get("/readyz")).status == 200
