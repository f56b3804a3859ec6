"""The manual's examples, run as written."""

import asyncio
import re
import runpy
import shutil
import textwrap
import tomllib
from pathlib import Path

import pytest
from aiohttp import web

from proxy.config.loading import from_data
from proxy.demo.stage import demo
from proxy.sources import registry
from proxy.web.server import listen
from tests.support.node import NODE_PROJECT, install_client

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    text = (ROOT / page).read_text(encoding="utf-8")
    return [
        textwrap.dedent(each) for each in re.findall(rf"```{language}\n(.*?) *```", text, re.DOTALL)
    ]


@pytest.fixture
async def run(rig):
    """Runs an example against the demo, and gives its output."""
    listener = listen("127.0.0.1", 0)
    address = f"127.0.0.1:{listener.getsockname()[1]}"
    await rig.enter_async_context(demo(listener))

    async def run(*command, cwd=None):
        *program, example = command
        process = await asyncio.create_subprocess_exec(
            *program,
            example.replace("localhost:8080", address),
            stdout=asyncio.subprocess.PIPE,
            cwd=cwd,
        )
        return (await process.communicate())[0].decode().replace("\r", "").strip()

    return run


@pytest.mark.skipif(not shutil.which("curl"), reason="the examples use curl")
@pytest.mark.parametrize("page", ["README.md", "docs/api.md"])
async def test_shell_examples(run, page):
    _, *examples = re.split(r"^\$ ", "".join(blocks(page, "console")), flags=re.MULTILINE)
    assert examples
    for example in examples:
        command, _, expected = example.partition("\n")
        assert await run("sh", "-c", command) == expected.strip()


async def test_frontend_examples(run):
    install_client()
    examples = blocks("docs/frontend.md", "js")
    helper = examples[0].partition("\n\n")[0]
    programs = [js if helper in js else f"{helper}\n{js}" for js in examples]
    outputs = [
        await run("node", "--input-type=module", "-e", js, cwd=NODE_PROJECT) for js in programs
    ]
    assert len(outputs) == 7
    assert outputs == [js.partition("// => ")[2].strip() for js in examples]


def test_config_examples_load():
    examples = [example for page in PAGES for example in blocks(page, "toml")]
    assert len(examples) > len(registry.KINDS)
    for example in examples:
        if example.startswith("[[sources.blog.notify]]"):
            example = blocks("docs/cdn.md", "toml")[0] + example
        assert from_data(
            {"server": {"public": True}} | tomllib.loads(example), registry.KINDS
        ).sources


async def test_the_guides_adapter_needs_only_registering(rig, monkeypatch, aiohttp_raw_server):
    module = {"__name__": __name__}
    exec(*blocks("docs/adding-a-vendor.md", "python"), module)
    monkeypatch.setitem(registry.ADAPTERS, "notes", module["Notes"])
    monkeypatch.setitem(registry.KINDS, "notes", module["Notes"].settings_class)
    rows = [{"id": "1", "text": "b"}, {"id": "2", "text": "a"}]
    rows += [{"id": f"x{number}", "text": "c"} for number in range(150)]

    async def notes(request):
        if ids := request.query.get("ids"):
            return web.json_response({"notes": [r for r in rows if r["id"] in ids.split(",")]})
        size, number = int(request.query["limit"]), int(request.query.get("page", 1))
        page = rows[size * (number - 1) : size * number]
        if rows[120] in page:
            return web.Response(status=500)
        return web.json_response({"notes": page, "total": len(rows)})

    server = await aiohttp_raw_server(notes)
    source = {"kind": "notes", "token": "key", "base_url": str(server.make_url(""))}
    proxy = await rig.proxy({"cms": source})
    assert (await proxy.get("contents/cms:1")).field("text") == "b"
    ids = (await proxy.list("sort=fields.text:asc")).ids
    assert (ids[:2], len(ids)) == (["cms:2", "cms:1"], len(rows) - 1)


def test_the_configuration_page_is_up_to_date():
    generated = runpy.run_path(ROOT / "docs" / "generate_configuration.py")["page"]()
    assert (ROOT / "docs" / "configuration.md").read_text(encoding="utf-8") == generated


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
