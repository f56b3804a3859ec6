"""A real browser for each test. Any script error, or any request to another host, fails it."""

import os
import shutil

import pytest
from playwright.async_api import async_playwright, expect

from proxy import metrics
from tests.console.driver import Console

CHROMIUM = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("google-chrome")
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
]
QUICK_POLLS = """
const wait = setTimeout;
window.setTimeout = (then, ms, ...more) => wait(then, ms / 8, ...more);
document.addEventListener("securitypolicyviolation", (event) => {
  throw new Error(`Refused by ${event.violatedDirective}`);
});
"""


@pytest.fixture
async def console(rig):
    if not CHROMIUM:
        pytest.skip("needs chromium on PATH, or its path in CHROMIUM")
    # Other tests in this process have had webhooks refused, under the same names.
    metrics.WEBHOOKS.clear()
    expect.set_options(timeout=20_000)
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)
        context = await browser.new_context(permissions=["clipboard-read", "clipboard-write"])
        await context.add_init_script(QUICK_POLLS)
        driver = Console(await context.new_page())
        yield driver
        await browser.close()
    assert not driver.script_errors
    assert all(each.startswith(f"{driver.url}/") for each in driver.requests)
