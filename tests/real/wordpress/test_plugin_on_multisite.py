"""Our plugin on a network of two sites, whose ids overlap."""

import pytest

from tests.real.servers import INSTALL_SECONDS
from tests.real.wordpress.site import WEBHOOK_SECRET, Site, real_wordpress
from tests.real.wordpress.webhooks import Receiver

pytestmark = [pytest.mark.real_server, pytest.mark.timeout(INSTALL_SECONDS)]


@pytest.fixture(scope="module")
def env():
    with real_wordpress(POSTS=3, MULTISITE="yes") as env:
        yield env


@pytest.fixture
async def main(env, rig):
    return await Site.of(env, rig)


@pytest.fixture
async def second(env, rig):
    return await Site.of(env | {"WORDPRESS_URL": f"{env['WORDPRESS_URL']}/second"}, rig)


def webhooks(urls, secret=None):
    """Lines for wp-config.php, from the URL of each site by its id."""
    sites = (
        f"{site} => ['url' => '{url}', 'secret' => '{secret or f'secret {site}'}']"
        for site, url in urls.items()
    )
    return f"""const CMS_PROXY_WEBHOOKS = [{", ".join(sites)}];
        defined('CMS_PROXY_WEBHOOK_WAIT') || define('CMS_PROXY_WEBHOOK_WAIT', 20);"""


@pytest.fixture
async def receivers(main, rig):
    one, two = await Receiver.start(rig), await Receiver.start(rig)
    with main.customised(webhooks({1: one.url, 2: two.url})):
        yield one, two


async def test_each_site_has_its_own_url_and_secret(main, second, receivers):
    one, two = receivers
    await second.write("posts/1", content="Of the second")
    assert (one.take(), two.take()) == (set(), {"post 1"})
    await main.write("settings", title="Of the first")
    assert (one.take(), two.take()) == ({"settings"}, set())
    assert (one.secrets, two.secrets) == ({"secret 1"}, {"secret 2"})


@pytest.mark.parametrize("ending", ["restore_current_blog();", ""])
async def test_changes_stay_with_their_site_across_a_switch(main, receivers, ending):
    await main.php(f"""
        wp_update_post(['ID' => 1, 'post_content' => 'Edited']);
        switch_to_blog(2);
        wp_update_post(['ID' => 1, 'post_status' => 'draft']);
        {ending}""")
    statuses = [
        [each["status"] for each in body["changes"] if each["kind"] == "post"]
        for receiver in receivers
        for body in receiver.bodies
    ]
    assert statuses == [["publish"], ["draft"]]
    assert ["term 1" in each.take() for each in receivers] == [False, True]
    await main.php("switch_to_blog(2); wp_publish_post(1);")


async def test_a_user_s_change_reaches_each_of_their_sites(main, second, receivers):
    one, two = receivers
    ana, ben = await main.id_of("ana", "users"), await main.id_of("ben", "users")
    await second.write(f"users/{ana}", name="Anna")
    assert (one.take(), two.take()) == ({f"user {ana}"}, {f"user {ana}"})
    await main.write(f"users/{ben}", description="Bakes")
    assert (one.take(), two.take()) == ({f"user {ben}"}, set())
    await main.php(f"do_action('cms_proxy_changed', 'author', {ana});")
    assert (one.take(), two.take()) == ({f"author {ana}"}, {f"author {ana}"})
    await main.php(f"remove_user_from_blog({ana}, 2);")
    assert f"user {ana}" in two.take()


async def test_a_lost_delivery_is_retried_by_its_own_site(main, second, receivers):
    one, two = receivers
    two.status = 503
    await main.php("switch_to_blog(2); wp_update_post(['ID' => 1, 'post_content' => 'Late']);")
    two.status = 202
    two.take()
    await second.time_passes()
    assert (one.take(), two.take()) == (set(), {"post 1"})


async def test_the_single_site_constants_serve_the_main_site_beside_the_list(main, second, rig):
    one, two = await Receiver.start(rig), await Receiver.start(rig)
    plain = f"const CMS_PROXY_WEBHOOK_URL = '{one.url}', CMS_PROXY_WEBHOOK_SECRET = 'plain';"
    with main.customised(plain + webhooks({3: two.url})):
        await second.write("posts/1", content="Has no webhook")
        assert (one.take(), two.take()) == (set(), set())
        await main.write("posts/1", content="Has one")
        assert (one.take(), one.secrets) == ({"post 1"}, {"plain"})


async def test_one_url_for_all_sites_withdraws_no_post_of_another(main, second, rig):
    proxy = await rig.proxy(
        {"cms": main.source(webhook_secret=WEBHOOK_SECRET)}, cache={"refetch_wait": 60}
    )
    await proxy.warm()
    with main.customised(f"""const CMS_PROXY_WEBHOOK_URL = '{proxy.url}/webhooks/cms',
        CMS_PROXY_WEBHOOK_SECRET = '{WEBHOOK_SECRET}', CMS_PROXY_WEBHOOK_WAIT = 20;"""):
        await main.write("posts/1", title="Stays")
        assert (await proxy.get("contents/cms:post:1")).field("title") == "Stays"
        await second.write("posts/1", status="draft")
        assert (await proxy.get("contents/cms:post:1")).status == 200
    await second.write("posts/1", status="publish")


async def test_one_proxy_serves_both_sites(main, second, rig):
    sources = {"one": main.source(), "two": second.source(relations={})}
    proxy = await rig.proxy(
        sources, source={"webhook_secret": WEBHOOK_SECRET}, cache={"refetch_wait": 60}
    )
    await proxy.warm()
    urls = {1: f"{proxy.url}/webhooks/one", 2: f"{proxy.url}/webhooks/two"}
    with main.customised(webhooks(urls, WEBHOOK_SECRET)):
        await main.write("posts/1", title="First")
        await second.write("posts/1", title="Second")
    titles = [(await proxy.get(f"contents/{name}:post:1")).field("title") for name in sources]
    assert titles == ["First", "Second"]
