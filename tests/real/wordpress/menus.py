"""Menus, made as an editor makes them."""

import json
from uuid import uuid4

LOCATIONS = "register_nav_menus(['top' => 'Top', 'foot' => 'Foot']);"


async def new_menu(site, *locations):
    return (await site.write("menus", name=f"Menu {uuid4()}", locations=locations))["id"]


async def add_item(site, menu, to=None, **item):
    """`to` is the type and id of a post. Without it, the item is a custom link."""
    link = {"type": "post_type", "object": to[0], "object_id": to[1]} if to else {"url": "/link"}
    return (await site.write("menu-items", menus=menu, **link | item))["id"]


def block(name, *inner, **attributes):
    opening = f"<!-- wp:{name} {json.dumps(attributes)}"
    return f"{opening} -->{''.join(inner)}<!-- /wp:{name} -->" if inner else f"{opening} /-->"


def outline(items):
    """Titles, each followed by a list of those below it if it has any."""
    parts = [(item["title"], outline(item["children"])) for item in items]
    return [part for pair in parts for part in pair if part]
