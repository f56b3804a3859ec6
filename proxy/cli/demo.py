"""`cms-proxy demo`."""

import logging
import socket

import click

from proxy import logs
from proxy.cli.running import stop_event
from proxy.demo.stage import ADMIN_TOKEN, NATIVE_SOURCE, demo
from proxy.web.server import url_of

EXAMPLES = [
    (
        "Posts with their authors and categories",
        "contents?contentType=post&language=en&includeRelatedContent=2",
    ),
    ("One post by its Spanish slug", "content?fields.slug=masa-madre-en-invierno&language=es"),
    (
        "The latest from all five CMSs",
        "contents?sort=lastUpdate:desc&take=5&select=title&language=en",
    ),
    (
        "Products under 20, cheapest first",
        "contents?fields.price[lt]=20&sort=fields.price:asc&language=en",
    ),
    ("Types and languages", "project"),
]


async def run_demo(listener: socket.socket) -> None:
    logs.set_up((), logging.WARNING)
    stop, url = stop_event(), url_of(listener)
    async with demo(listener) as simulators:
        click.secho(f"cms-proxy demo on {url}", bold=True)
        click.echo("The five CMSs are simulated, on this machine, and their content is invented.")
        click.echo("\nProducts from Flotiq's own API, as its SDK asks for them")
        click.echo(f"  {url}/sources/{NATIVE_SOURCE}/native/api/v1/content/product?limit=2")
        for title, path in EXAMPLES:
            click.echo(f"\n{title}\n  {url}/api/1.0/{path}")
        click.echo(f"\nThe console, where you can edit a post and watch it arrive\n  {url}/admin/")
        click.echo(f"  admin token: {ADMIN_TOKEN}")
        blog = simulators["blog"]
        click.echo("\nTo try a config file of your own against the simulated Kontent.ai\n")
        click.echo("  [sources.blog]")
        for key, value in blog.settings().items():
            click.echo(f'  {key} = "{value}"')
        click.echo("\nCtrl-C stops it.")
        await stop.wait()
