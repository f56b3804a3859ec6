"""A simulated blog whose own API is read through the proxy, with a log of what reaches the CMS."""

import asyncio
from dataclasses import replace
from datetime import timedelta
from random import Random
from typing import NamedTuple
from urllib.parse import parse_qsl, unquote

import orjson

from proxy.demo.simulators.base import Delivery
from tests.support.rig import edit, eventually
from tests.support.sdks import CLIENTS, SITE_TOKEN, Sdk
from tests.support.sites import START, blog, post

PREFIX = "/sources/cms/native"
DRAFT = "Not yet published"
_TTL = 100
_SOURCE = {"native": True, "ttl": _TTL, "reread": 86400}
_ALWAYS_SENT = {"host", "accept", "accept-encoding", "user-agent"}
_HOSTILE_HEADERS = {
    "Cookie": "session=1",
    "X-HTTP-Method-Override": "DELETE",
    "X-Forwarded-Host": "elsewhere.example",
    "X-Original-URL": "/api/v1/user",
}
_ODD_SEGMENTS = ("..", ".", "", "%2e%2e", "%2F", "a%2F..", "%5C", "%00", "%252F", ";a", "%3Fa")


class Arrival(NamedTuple):
    method: str
    target: str
    headers: dict
    """In lower case, and without those that every call has."""

    @property
    def path(self):
        return unquote(self.target.partition("?")[0])

    @property
    def parameters(self):
        return parse_qsl(self.target.partition("?")[2], keep_blank_values=True)


def blog_with_a_draft():
    """Twelve posts and a draft, `p99`. The posts link to authors, and those to a team."""
    site = blog(languages=("en", "es"))
    return replace(site, entries=[*site.entries, replace(post(99, title=DRAFT), draft=True)])


class NativeSite:
    @classmethod
    async def start(cls, rig, kind, *, content=None, traits=None, **source):
        site = cls()
        site.cms = cms = await rig.cms(kind, content or blog_with_a_draft(), **traits or {})
        site.arrivals, refuse = [], cms.refuse

        def record(request):
            sent = {name.lower(): value for name, value in request.headers.items()}
            headers = {name: sent[name] for name in sent.keys() - _ALWAYS_SENT}
            site.arrivals.append(Arrival(request.method, request.raw_path, headers))
            return refuse(request)

        site.proxy = await rig.proxy(cms, source=_SOURCE | source, clients=CLIENTS)
        await site.proxy.warm()
        cms.refuse = record
        return site

    async def get(self, target, headers=None):
        headers = {"Authorization": f"Bearer {SITE_TOKEN}"} | (headers or {})
        return await self.proxy.request("GET", PREFIX + target, headers=headers)

    async def text(self, target):
        reply = await self.get(target)
        assert reply.status == 200, reply.body
        return reply.body.decode()

    def calls_for(self, target):
        return [each.target for each in self.arrivals].count(target)

    async def publish(self, entry):
        entry = replace(entry, updated=START + timedelta(days=2000))
        self.cms.put(entry)
        assert (await self.proxy.deliver(self.cms.webhook(entry))).status == 202

    async def edit(self, key, **changes):
        """The webhook names the content, since one that names none outdates every answer."""
        vendor_id = self.cms.vendor_id(edit(self.cms, key, **changes).type, key)
        prefix = self.proxy.inside.sources["cms"].settings.prefix
        body = orjson.dumps({"ids": [prefix + vendor_id]})
        delivery = Delivery({"X-Webhook-Secret": self.cms.webhook_secret}, body)
        assert (await self.proxy.deliver(delivery)).status == 202

    async def shows_after_ttl(self, advance, text, change, *targets):
        """For a change that no check sees, in answers that would otherwise be kept by now."""
        for is_last in (False, True):
            for target in targets:
                assert text not in await self.text(target)
            if is_last:
                change()
            advance(_TTL + 1)
            source = self.proxy.inside.sources["cms"]
            await source.poll(source.mirror.collections.loaded())
        await self.shows(text, *targets)

    async def shows(self, text, *targets):
        """Waits until each answer holds the text."""
        for target in targets:

            async def is_shown(target=target):
                return text in (await self.get(target)).body.decode()

            await eventually(is_shown)

    def sdk(self, package, **env):
        return Sdk(package, self.cms.kind, CMS_URL=self.cms.url, CMS_TOKEN=self.cms.token, **env)

    async def probe(self, seed, *, paths, words, parameters, headers=None, count=250):
        """Asks for random requests made of these parts, and gives the bodies of the answers.

        It checks what holds for any vendor. The test then checks `arrivals`.
        """
        rng, headers = Random(seed), list((_HOSTILE_HEADERS | (headers or {})).items())
        requests, replies = [], []
        for _ in range(count):
            segments = rng.choice(paths).split("/")
            if rng.random() < 0.4:
                start = rng.randint(1, len(segments))
                word = rng.choice(words if rng.random() < 0.7 else _ODD_SEGMENTS)
                segments[start : start + rng.randint(0, 1)] = [word]
            path = "/".join(_respelt(rng, each) for each in segments)
            query = "&".join(rng.choices(parameters, k=rng.randint(0, 2)))
            requests.append((f"{path}?{query}", dict(rng.sample(headers, 3))))
        for first in range(0, count, 25):
            replies += await asyncio.gather(*(self.get(*each) for each in requests[first:][:25]))
        statuses = [reply.status for reply in replies]
        # A route that the CMS lacks gives a 404 that is not JSON, and so a 502.
        assert {200, 403} <= set(statuses) <= {200, 400, 403, 404, 502}
        assert len(self.arrivals) >= 10
        assert {each.method for each in self.arrivals} == {"GET"}
        assert SITE_TOKEN not in repr(self.arrivals)
        return b"".join(reply.body for reply in replies).decode()


def _respelt(rng, segment):
    if rng.random() > 0.1 or not segment or "%" in segment:
        return segment
    return rng.choice([segment.upper(), f"%{ord(segment[0]):02x}{segment[1:]}", f"%20{segment}"])


def name_in_php(name):
    """The variable that PHP makes of a parameter's name."""
    name = name.lstrip(" ").partition("\0")[0]
    head, _, rest = name.partition("[")
    return (head if "]" in rest else name).translate(str.maketrans(" .[", "___"))
