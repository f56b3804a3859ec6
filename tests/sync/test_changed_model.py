"""A webhook that names nothing starts a check and a discovery. Either may be the quicker."""

import asyncio
from copy import deepcopy
from dataclasses import replace
from datetime import UTC, datetime

import pytest

from proxy.demo.site import FieldModel
from proxy.store.entries import Kind
from proxy.sync.check import Checking
from proxy.sync.fetch import Fetching
from proxy.sync.sharing import Sharing
from tests.sources.traits import traits_of
from tests.support.sites import blog, post

# Where each simulator keeps its content model. Contento and Core describe no fields.
MODELS = {
    "content-island": "models",
    "kontent": "types",
    "flotiq": "definitions",
    "contentful": "types",
    "strapi": "types",
    "wordpress": "registered",
}
STEPS_OF_A_CHECK = {
    "it starts": (Checking, "_patched"),
    "it has chosen its collections": (Sharing, "recall_confirmations"),
    "it asks the CMS": (Checking, "_ask_apart"),
}
SOME_POSTS = "contents?contentType=post&fields.rank[in]=3,20&sort=fields.rank:asc"


def add_a_field(cms):
    """An old post has a value for it and no new update time, as with a field's default."""
    cms.site.types["post"]["note"] = FieldModel("text")
    model = MODELS[cms.kind]
    setattr(cms, model, getattr(type(cms)(replace(cms.site, entries=[])), model))
    cms.put(post(20, note="Default"))


def let_discovery_end_at(monkeypatch, owner, name):
    reached, discovered = asyncio.Event(), asyncio.Event()
    step, renew = getattr(owner, name), Fetching._renew

    async def held_step(*arguments):
        reached.set()
        await discovered.wait()
        return await step(*arguments)

    async def held_discovery(fetching, job, table, fetch):
        if table.kind != Kind.SCHEMA:
            return await renew(fetching, job, table, fetch)
        await reached.wait()
        await renew(fetching, job, table, fetch)
        return discovered.set()

    monkeypatch.setattr(owner, name, held_step)
    monkeypatch.setattr(Fetching, "_renew", held_discovery)


@pytest.mark.parametrize("when", STEPS_OF_A_CHECK)
@pytest.mark.parametrize("kind", MODELS)
async def test_a_new_field_reaches_every_content(rig, monkeypatch, kind, when):
    cms = await rig.cms(kind, deepcopy(blog(60)))
    proxy = await rig.proxy(cms)
    await proxy.warm()
    let_discovery_end_at(monkeypatch, *STEPS_OF_A_CHECK[when])
    add_a_field(cms)
    # An edit that the check finds would explain the webhook by itself.
    cms.put(replace(post(3, note="Edited"), updated=datetime.now(UTC)))
    assert (await proxy.deliver(traits_of(kind).unnamed_event(cms))).status == 202
    assert (await proxy.get(SOME_POSTS)).field("note") == ["Edited", "Default"]
