"""Stands where a proxy would, and keeps what our plugin sends."""

import asyncio

from aiohttp import web


class Receiver:
    def __init__(self):
        self.bodies = []
        self.secrets = set()
        self.status = 202
        self.gate = asyncio.Event()
        """While it is closed, a webhook is accepted and gets no answer."""
        self.gate.set()

    @classmethod
    async def start(cls, rig):
        self = cls()
        self.url = str((await rig.raw_server(self._receive)).make_url("/"))
        rig.callback(self.gate.set)
        return self

    def take(self):
        """What was named since the last call, as "post 5", "comment 7" or "menu"."""
        bodies, self.bodies = self.bodies, []
        return {
            f"{entry['kind']} {entry.get('id', entry.get('type', ''))}".strip()
            for body in bodies
            for entry in body["changes"] + body.get("extras", [])
        }

    async def _receive(self, request):
        self.bodies.append(await request.json())
        self.secrets.add(request.headers["X-Webhook-Secret"])
        await self.gate.wait()
        return web.Response(status=self.status)
