import { Flotiq } from "@flotiq/flotiq-api-sdk";

const { CMS_URL, CMS_TOKEN } = process.env;
if (!CMS_URL?.startsWith("http://127.0.0.1:")) throw new Error("CMS_URL must be on loopback");

export const direct = () => new Flotiq({ apiUrl: CMS_URL, apiKey: CMS_TOKEN });

const raised = (call) => call.then(() => null, (error) => JSON.parse(error.message));

export async function reads({ content, search }) {
  const pages = [];
  do {
    pages.push(await content.post.list({ page: pages.length + 1, limit: 5, orderBy: "id" }));
  } while (pages.length < pages[0].total_pages);
  return {
    pages,
    filtered: await content.post.list({ filters: { title: { type: "equals", filter: "Post 3" } } }),
    hydrated: await content.post.get("P1", { hydrate: 2 }),
    media: await content._media.list(),
    found: await content.post.search({ q: "Post 7", hydrate: 1 }),
    foundInTwo: await search.query({ q: "*", contentType: ["author", "team"] }),
    missing: await raised(content.post.get("nothing")),
    invalid: await raised(content.post.list({ limit: 5000 })),
  };
}

export async function mediaUrl({ content, helpers }) {
  return helpers.getMediaUrl((await content._media.list()).data, { width: 200 });
}

export async function refusals({ content, search }) {
  return {
    system: await raised(content._webhooks.list()),
    search: await raised(search.query({ q: "*" })),
    write: await raised(content.post.delete("p1")),
  };
}

export const firstError = ({ content }) => raised(content.post.list());
