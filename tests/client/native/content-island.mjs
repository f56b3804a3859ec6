import { createClient } from "@content-island/api-client";

const { CMS_URL, CMS_TOKEN, POST_ID: id } = process.env;
if (!CMS_URL?.startsWith("http://127.0.0.1:")) throw new Error("CMS_URL must be on loopback");

export const direct = () =>
  createClient({ domain: new URL(CMS_URL).host, secureProtocol: false, accessToken: CMS_TOKEN });

const raised = (call) => call.then(() => null, (error) => JSON.parse(error.message).status);

export async function reads(client) {
  const posts = { contentType: "post" };
  const size = await client.getContentListSize(posts);
  const pages = [];
  for (let skip = 0; skip < size; skip += 5) {
    const pagination = { take: 5, skip };
    pages.push(await client.getContentList({ ...posts, sort: { lastUpdate: "desc" }, pagination }));
  }
  return {
    pages,
    project: await client.getProject(),
    expanded: await client.getContent({ id, includeRelatedContent: "all" }),
    // An undefined first key makes the client send `?&`.
    byTitle: await client.getRawContent({ language: undefined, "fields.title": "Post 3" }),
    ofTwoTypes: await client.getRawContentList({ contentType: { in: ["author", "team"] } }),
    missing: await raised(client.getContent({ id: "0".repeat(24) })),
    invalid: await raised(client.getContent({ id: "no id" })),
  };
}

export const refusals = async (client) => ({
  write: await raised(client.updateContentFieldValue(id, "title", "Changed")),
});

export const firstError = (client) => raised(client.getContentList());
