"""A WordPress in a folder, with plain permalinks, no plugin, and too many posts to list whole."""

from collections import Counter

import pytest

from proxy.sources.adapter import latest_date
from tests.real.servers import INSTALL_SECONDS
from tests.real.wordpress.site import Site, differences, real_wordpress
from tests.sources.walking import walked
from tests.support.follower import Follower
from tests.support.rig import eventually

pytestmark = [pytest.mark.real_server, pytest.mark.timeout(INSTALL_SECONDS)]


@pytest.fixture(scope="module")
def env():
    with real_wordpress(POSTS=210, FOLDER="/blog", PERMALINKS="", PLUGIN="no") as env:
        yield env


@pytest.fixture
async def site(env, rig):
    return await Site.of(env, rig)


async def test_every_value_equals_wordpress_s_own(rig, site):
    proxy = await rig.proxy({"cms": site.source(base_url=f"{site.url}/wp-admin/")})
    assert await differences(proxy, site) == {}
    assert (await proxy.get("contents/size?contentType=post")).json == 216
    assert (await proxy.list("fields.slug=post-1")).field("link")[0].startswith(f"{site.url}/?p=")


async def test_a_check_that_finds_nothing_costs_a_call_a_type_and_one_more(rig, site, advance):
    follower = await Follower.of(rig, site.source())
    advance(60)  # past the seconds in which the seeded posts count as still being saved
    await follower.check()
    await follower.check()
    upstream, calls = follower.adapter.upstream, Counter()
    get = upstream.get

    def counting(path, params, **options):
        calls[dict(params)["rest_route"]] += 1
        return get(path, params, **options)

    upstream.get = counting
    for _ in range(2):
        assert not any((await follower.check())._replace(cursor=None))
    assert (calls.pop("/wp/v2/posts"), calls.pop("/wp/v2/media")) == (3, 1)
    assert list(calls.values()) == [2] * 7


@pytest.mark.parametrize("role", [None, "EDITOR"])
async def test_bare_lists_match_what_is_served_in_few_bytes(rig, site, role):
    follower = await Follower.of(rig, site.source(role))
    adapter = follower.adapter
    for name, held in follower.held.items():
        before = adapter.upstream.bytes_read
        _, stamps = await walked(follower, name, bare=True)
        assert stamps == {key: adapter.listed_stamp(each) for key, each in held.items()}
        if name == "post":
            row_bytes = (adapter.upstream.bytes_read - before) / len(held)
            assert row_bytes < 450


@pytest.mark.parametrize("field", ["date", "date_gmt", "modified_gmt"])
async def test_the_newest_by_a_date_are_all_that_are_past_their_horizon(rig, site, field):
    sticky = await site.publish("Old and sticky", date="2001-01-01T00:00:00", sticky=True)
    follower = await Follower.of(rig, site.source(), only=["post"])
    newest = await follower.adapter.newest_by(follower.schema, "post", field, 100)
    await site.delete(f"posts/{sticky}")
    held = follower.held["post"].values()
    later = {each.id for each in held if latest_date(each, field) > newest.horizon}
    assert later <= {each.id for each in newest.contents}
    assert newest.horizon >= min(latest_date(each, field) for each in newest.contents) > "2002"


async def test_changes_show_within_two_polls(rig, site):
    old = {n: await site.id_of(f"post-{n}") for n in range(1, 7)}
    scheduled = await site.publish("Scheduled", status="future", date="2099-01-01T00:00:00")
    await site.write(f"posts/{scheduled}", content="Edited since")
    proxy = await rig.proxy({"cms": site.source(poll=0.5)})
    await proxy.warm()

    async def last_poll():
        return (await proxy.status())["lastPoll"]

    async def two_polls():
        for _ in range(2):
            before = await last_poll()

            async def has_moved(before=before):
                return await last_poll() != before

            await eventually(has_moved, 120)
        assert (await last_poll())["error"] is None

    async def titles(*numbers):
        reply = await proxy.list(f"id[in]={','.join(f'cms:post:{n}' for n in numbers)}")
        return reply.field("title")

    await site.write(f"posts/{old[1]}", title="Edited")
    await site.write(f"posts/{old[2]}", status="draft")
    await site.write(f"posts/{old[3]}", password="secret")
    await site.delete(f"posts/{old[4]}")
    await two_polls()
    assert await titles(*old.values()) == ["Edited", "Post 5", "Post 6"]

    await site.time_passes(scheduled)
    await two_polls()
    assert await titles(scheduled) == ["Scheduled"]

    backdated = await site.publish("Backdated", date="2019-05-01T00:00:00")
    await site.write(f"posts/{old[5]}", "DELETE")
    await two_polls()
    assert await titles(old[5], backdated) == ["Backdated"]

    # These change posts and leave their update times alone.
    await site.write(f"media/{await site.id_of('red', 'media')}", alt_text="Crimson")
    await site.delete(f"media/{await site.id_of('blue', 'media')}")
    await site.delete(f"categories/{await site.id_of('tools', 'categories')}")
    await site.write(f"categories/{await site.id_of('bread', 'categories')}", name="Toast")
    await site.delete(f"users/{await site.id_of('ben', 'users')}", reassign=1)
    await two_polls()
    # The text of these two lists the categories, and follows them only after the TTL.
    dynamic = {f"cms:post:{row['id']}" for row in await site.rows("posts", search="Blocks")}
    assert (await differences(proxy, site)).keys() <= dynamic
