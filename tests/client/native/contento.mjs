import { createContentoClient } from "@gocontento/client";

const { CMS_URL, CMS_TOKEN, SITE_ID } = process.env;
if (!CMS_URL?.startsWith("http://127.0.0.1:")) throw new Error("CMS_URL must be on loopback");

export const direct = () =>
  createContentoClient({ apiURL: `${CMS_URL}/api/v1`, apiKey: CMS_TOKEN, siteId: SITE_ID });

const raises = (call) => call.then(() => false, () => true);

export async function reads(client) {
  const pages = [];
  let page = await client.getContentByType({ contentType: "post", limit: 5 });
  for (; page; page = await page.nextPage?.()) pages.push(page.content);
  return {
    pages,
    bySlug: await client.getContentBySlug("post-3", "post"),
    byId: await client.getContentById("c_p1"),
    ofTwoTypes: await client.getContent({ params: { content_type: ["author", "team"] } }),
    missing: await raises(client.getContentById("c_nothing")),
  };
}

export async function refusals(client) {
  return {
    route: await raises(client.getContentById("c_p1/versions")),
    parameter: await raises(client.getContent({ params: { preview: "true" } })),
  };
}

export const firstError = (client) => raises(client.getContentById("c_p1"));
