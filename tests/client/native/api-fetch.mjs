import apiFetch from "@wordpress/api-fetch";

export function direct() {
  apiFetch.use(apiFetch.createRootURLMiddleware(`${process.env.WORDPRESS_URL}/wp-json/`));
  return apiFetch;
}

const failure = (request) => request.then(() => null, ({ code, data }) => ({ code, data }));

export async function read(client) {
  const [post] = await client({ path: "/wp/v2/posts?slug=post-3&_embed" });
  const { headers } = await client({ path: "/wp/v2/posts?per_page=4&_fields=id", parse: false });
  return {
    post,
    totals: [headers.get("X-WP-Total"), headers.get("X-WP-TotalPages")],
    // With -1, it follows Link through pages of 100.
    all: await client({ path: "/wp/v2/cuisines?per_page=-1&_fields=id,name" }),
    byId: await client({ path: `/wp/v2/posts/${post.id}` }),
    shops: await client({ path: "/acme/v1/shops" }),
    index: await client({ path: "/?_fields=name,home,namespaces" }),
    missing: await failure(client({ path: "/wp/v2/posts/999999" })),
    draft: await failure(client({ path: `/wp/v2/posts/${process.env.DRAFT}` })),
  };
}

export const refused = async (client) => [
  await failure(client({ path: "/wp/v2/users/me" })),
  await failure(client({ path: "/wp/v2/posts/1", method: "DELETE" })),
];
