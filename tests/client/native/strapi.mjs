import { strapi } from "@strapi/client";

export const direct = () =>
  strapi({ baseURL: `${process.env.CMS_URL}/api`, auth: process.env.CMS_TOKEN });

const failure = (call) =>
  call.then(
    () => null,
    async ({ name, response }) => ({ name, status: response.status, body: await response.json() }),
  );

export async function reads(client) {
  const posts = client.collection("posts");
  const pages = [];
  do {
    const pagination = { page: pages.length + 1, pageSize: 5 };
    pages.push(await posts.find({ pagination, sort: "views:asc", populate: "*" }));
  } while (pages.length < pages[0].meta.pagination.pageCount);
  const files = await client.files.find({ sort: "name:asc" });
  const sections = { on: { "shared.quote": { populate: "*" }, "shared.prose": true } };
  return {
    pages,
    files,
    file: await client.files.findOne(files[0].id),
    one: await posts.findOne(pages[0].data[0].documentId, {
      locale: "es",
      status: "published",
      populate: { sections, author: { populate: ["avatar", "posts"] }, localizations: true },
    }),
    filtered: await posts.find({
      filters: { $or: [{ author: { name: { $containsi: "an" } } }, { slug: { $in: ["post-2"] } }] },
      fields: ["title"],
      sort: ["author.name:desc", "title"],
      pagination: { start: 1, limit: 3 },
    }),
    single: await client.single("homepage").find({ populate: ["hero.cover", "seo"] }),
    locales: await (await client.fetch("i18n/locales")).json(),
    errors: [
      await failure(posts.findOne("nothing")),
      await failure(posts.find({ sort: "nothing" })),
      await failure(client.files.findOne(999999)),
    ],
  };
}

export const refused = (client) =>
  Promise.all([
    failure(client.collection("posts").find({ status: "draft" })),
    failure(client.collection("users").find()),
    failure(client.collection("posts").create({ title: "Written" })),
  ]);
