"""Take the pictures of the console again, from the demo. Needs the test extra and Chromium."""

import asyncio
import shutil
from pathlib import Path

from playwright.async_api import async_playwright

from proxy.demo.stage import ADMIN_TOKEN, demo
from proxy.web.server import listen, url_of

DOCS = Path(__file__).parent


async def main() -> None:
    listener = listen("127.0.0.1", 0)
    url = url_of(listener)
    async with demo(listener), async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = await browser.new_page(viewport={"width": 1240, "height": 780})
        for _ in range(12):
            await page.request.get(f"{url}/api/1.0/contents?sort=lastUpdate:desc")
        await page.goto(f"{url}/admin/")
        await page.get_by_label("Admin token").fill(ADMIN_TOKEN)
        await page.keyboard.press("Enter")
        await page.get_by_role("button", name="Publish").click()
        await page.get_by_text("Read again after a webhook").wait_for()
        await page.screenshot(path=DOCS / "console.png")

        await page.get_by_role("link", name="Explorer").click()
        await page.get_by_role("button", name="product 3").click()
        await page.get_by_role("button", name="Sort by price").click()
        await page.get_by_text("Status 200").wait_for()
        await page.screenshot(path=DOCS / "explorer.png")


if __name__ == "__main__":
    asyncio.run(main())
