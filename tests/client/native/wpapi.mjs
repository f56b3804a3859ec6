import WPAPI from "wpapi";

export const direct = () => new WPAPI({ endpoint: `${process.env.WORDPRESS_URL}/wp-json` });

async function everyPage(request) {
  const page = await request;
  const { total, totalPages, next } = page._paging;
  return [{ total, totalPages, rows: [...page] }, ...(next ? await everyPage(next) : [])];
}

const failure = (request) => request.then(() => null, ({ code, data }) => ({ code, data }));

export async function read(client) {
  const [post] = await client.posts().slug("post-3").embed();
  // WordPress has no firm order among posts of one date.
  const tagged = () => client.posts().tags(post.tags).orderby("id");
  const second = await tagged().perPage(2).page(2);
  client.recipes = client.registerRoute("wp/v2", "/recipes/(?P<id>\\d+)");
  return {
    post,
    pages: await everyPage(tagged().exclude([1, post.id]).perPage(5)),
    previous: await second._paging.prev,
    byId: await client.posts().id(post.id),
    author: await client.users().id(post.author),
    cover: await client.media().id(post.featured_media),
    categories: await everyPage(client.categories().perPage(3)),
    comments: await client.comments().post(1),
    recipes: await client.recipes(),
    found: await client.search().search("ライ麦"),
    type: await client.types().type("page"),
    missing: await failure(client.posts().id(999999)),
    draft: await failure(client.posts().id(Number(process.env.DRAFT))),
  };
}

export const refused = async (client) => [
  await failure(client.users().me()),
  await failure(client.posts().create({ title: "Written" })),
];
