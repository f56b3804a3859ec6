import { createClient } from "contentful";

export const direct = () =>
  createClient({
    space: process.env.SPACE_ID,
    host: process.env.CMS_HOST, // with a scheme, the SDK would call Contentful itself
    insecure: true,
    accessToken: process.env.CMS_TOKEN,
    retryOnError: false,
  });

const raised = (call) =>
  call.then(
    () => null,
    (error) => {
      // The SDK makes this one itself, from an empty list.
      if (error.sys) return { name: error.sys.id };
      const { status, message } = JSON.parse(error.message);
      return { name: error.name, status, message };
    },
  );

const ids = (page) => page.items.map((each) => each.sys.id);

export async function read(client) {
  const posts = { content_type: "post", order: "sys.id", limit: 2 };
  const bySkip = [];
  for (let skip = 0, total = 1; skip < total; skip += posts.limit) {
    const page = await client.getEntries({ ...posts, skip });
    bySkip.push(ids(page));
    total = page.total;
  }
  const byCursor = [];
  let pages = {};
  do {
    const page = await client.getEntriesWithCursor({ ...posts, pageNext: pages.next });
    byCursor.push(ids(page));
    pages = page.pages;
  } while (pages.next);

  return {
    bySkip,
    byCursor,
    back: ids(await client.getEntriesWithCursor({ ...posts, pagePrev: pages.prev })),
    entry: await client.getEntry("p1", { include: 2 }),
    bySlug: await client.getEntries({ content_type: "post", "fields.slug": "post-2" }),
    others: ids(await client.getEntries({ ...posts, "sys.id[ne]": "p0" })),
    selected: await client.getEntries({ ...posts, select: ["fields.title"] }),
    german: await client.getEntries({ ...posts, locale: "de" }),
    allLocales: await client.withAllLocales.getEntry("p1"),
    space: await client.getSpace(),
    types: await client.getContentTypes(),
    type: await client.getContentType("post"),
    assets: await client.getAssets(),
    asset: await client.getAsset("logo"),
    tags: await client.getTags(),
    tag: await client.getTag("tea"),
    locales: await client.getLocales(),
    errors: [
      await raised(client.getEntry("absent")),
      await raised(client.getAsset("absent")),
      await raised(client.getEntries({ content_type: "absent" })),
    ],
  };
}

export const release = (client) => raised(client.getEntries({ "release[lte]": "r1" }));
