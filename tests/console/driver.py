"""Using the console as a person does: by the names and roles that it shows."""

import re

from playwright.async_api import expect

from tests.support.rig import ADMIN_TOKEN, eventually

PRIVATE_WORDS = re.compile(r"second look|catch-up|unannounced|\w+Error\b|undefined|\bnull\b|NaN")


class Console:
    def __init__(self, page):
        self.page, self.url = page, None
        self.requests, self.script_errors = [], []
        page.on("request", lambda request: self.requests.append(request.url))
        page.on("pageerror", lambda error: self.script_errors.append(error))
        self.alert = page.locator("#connection")
        self.query = page.get_by_role("combobox", name="Query or URL")
        self.verdict = page.locator(".verdict:visible")
        self.answer = page.get_by_role("group", name="The answer")
        self.types = page.get_by_role("region", name="Types")
        self.fields = page.get_by_role("region", name="Fields")

    async def visit(self, url):
        self.url = url
        await self.page.goto(f"{url}/admin")

    async def sign_in(self, token=ADMIN_TOKEN):
        await self.page.get_by_label("Admin token").fill(token)
        await self.press("Sign in")

    async def open(self, proxy, view="Health"):
        await self.visit(proxy.url)
        await self.sign_in()
        await self.go_to(view)

    async def go_to(self, view):
        link = self.page.get_by_role("navigation").get_by_role("link", name=view)
        await link.click()
        await expect(link).to_have_attribute("aria-current", "page")

    def card(self, name="cms"):
        return self.page.get_by_role("article", name=name, exact=True)

    def state(self, name="cms"):
        return self.card(name).locator(".badge").first

    async def press(self, name, within=None):
        await (within or self.page).get_by_role("button", name=name, exact=True).click()

    async def agree(self, name):
        await self.press(name, self.page.get_by_role("dialog"))

    async def run(self, text):
        await self.query.fill(text)
        await self.query.press("Enter")

    async def explain(self, text):
        await self.page.get_by_label("An id, a slug or a URL").fill(text)
        await self.press("Explain")

    async def polls(self, count):
        def made():
            return sum(each.endswith("/admin/status") for each in self.requests)

        goal = made() + count
        await eventually(lambda: made() >= goal)

    async def speaks_plainly(self):
        assert not PRIVATE_WORDS.findall(await self.page.locator("body").text_content())


async def shows(locator, *texts):
    for text in texts:
        await expect(locator).to_contain_text(text)
