// Seeds a new Strapi over HTTP, and prints its address and tokens as shell assignments.
import { randomBytes } from "node:crypto";
import { createRequire } from "node:module";
const sharp = createRequire(`${process.cwd()}/`)("sharp");

const base = `http://127.0.0.1:${process.env.PORT}`;
const count = Number(process.env.POSTS ?? 120);
async function call(token, method, path, body) {
  const json = !(body instanceof FormData);
  const headers = { ...(token && { Authorization: `Bearer ${token}` }), ...(json && { "Content-Type": "application/json" }) };
  const reply = await fetch(base + path, { method, headers, body: json ? JSON.stringify(body) : body });
  if (!reply.ok) throw new Error(`${method} ${path}: ${reply.status} ${await reply.text()}`);
  const value = await reply.json();
  return value.data ?? value;
}

const email = "admin@example.test";
const password = `Aa1${randomBytes(12).toString("hex")}`;
const { token: admin } = await call(null, "POST", "/admin/register-admin", { email, password, firstname: "Ada", lastname: "Admin" });
const token = async (name, type, permissions) =>
  (await call(admin, "POST", "/admin/api-tokens", { name, description: "", type, permissions, lifespan: null })).accessKey;
const schema = [
  "plugin::content-type-builder.content-types.getContentTypes",
  "plugin::content-type-builder.components.getComponents",
  "plugin::i18n.locales.listLocales",
];
const files = ["plugin::upload.content-api.find", "plugin::upload.content-api.findPage"];
const find = (...names) => names.map((name) => `api::${name}.${name}.find`);
const [read, full] = [await token("read", "read-only"), await token("full", "full-access")];
// What docs/vendors/strapi.md asks for, and one that lacks some of it.
const custom = await token("custom", "custom", [...schema, ...files, ...find("post", "author", "category", "notice", "homepage")]);
const narrow = await token("narrow", "custom", [...schema, ...find("post", "category", "homepage")]);
await call(admin, "POST", "/i18n/locales", { code: "es", name: "Spanish (es)", isDefault: false });
const post = (path, data) => call(full, "POST", `/api/${path}`, { data });
const put = (path, data) => call(full, "PUT", `/api/${path}`, { data });

const images = [];
for (const background of ["red", "green", "blue"]) {
  const png = await sharp({ create: { width: 640, height: 480, channels: 3, background } }).png().toBuffer();
  const form = new FormData();
  form.append("files", new Blob([png], { type: "image/png" }), `${background}.png`);
  form.append("fileInfo", JSON.stringify({ alternativeText: `A ${background} box` }));
  images.push((await call(full, "POST", "/api/upload", form))[0]);
}
const [role] = (await call(full, "GET", "/api/users-permissions/roles")).roles;
const user = await call(full, "POST", "/api/users", { username: "reader", email: "reader@example.test", password, role: role.id });

const authors = [];
for (const [n, name] of ["Ana", "Ben", "Cleo"].entries()) {
  const data = { name, email: `${name.toLowerCase()}@example.test`, pin: password, avatar: images[n].id, account: n ? null : user.id };
  authors.push((await post("authors", data)).documentId);
}
const categories = [];
for (const [en, es] of [["bread", "pan"], ["rye", "centeno"], ["tools", "utensilios"]]) {
  const { documentId } = await post("categories", { name: en, slug: en });
  await put(`categories/${documentId}?locale=es`, { name: es, slug: es });
  categories.push(documentId);
}
for (const [n, id] of categories.entries()) // a cycle of parents
  for (const locale of ["en", "es"]) await put(`categories/${id}?locale=${locale}`, { parent: categories[(n + 1) % 3] });
await post("categories?status=draft", { name: "draft category", slug: "draft-category" });

const text = (value) => ({ type: "text", text: value });
const posts = [];
const article = (n, word) => ({
  title: `${word} ${n}`,
  slug: `${word.toLowerCase()}-${n}`,
  summary: `**${word}** ${n}`,
  body: [
    { type: "heading", level: 2, children: [text(word)] },
    { type: "paragraph", children: [{ ...text("Flour, "), bold: true }, { type: "link", url: "/salt", children: [text("salt")] }] },
    { type: "image", image: { ...images[0], url: base + images[0].url }, children: [text("")] },
  ],
  views: n, big: "9007199254740993", price: 1.5, featured: n % 2 === 0, level: "easy",
  day: "2026-01-02", hour: "08:30:00", moment: "2026-01-02T08:30:00+02:00", extra: { n }, note: "private note",
  cover: images[n % 3].id,
  author: authors[n % 3],
  categories: [categories[(n + 1) % 3], categories[n % 3]],
  leads: n <= 2 ? categories[n] : null,
  related: word === "Post" ? posts.slice(-1) : [],
  seo: { title: `SEO ${n}`, image: images[1].id, links: [{ label: "First", url: "/", post: posts[0] }] },
  sections: [
    { __component: "shared.quote", text: "Knead less.", by: authors[0] },
    { __component: "shared.gallery", images: [images[2].id, images[0].id], more: { label: "More", post: posts[0] } },
    { __component: "shared.prose", text: "# Notes" },
  ],
});
for (let n = 1; n <= count; n++) {
  const { documentId } = await post("posts", article(n, "Post"));
  if (n <= 10) await put(`posts/${documentId}?locale=es`, article(n, "Entrada"));
  posts.push(documentId);
}
await post("posts?status=draft", { title: "Draft only", slug: "draft-only", author: authors[0] });
await post("posts?locale=es", { title: "Solo español", slug: "solo-espanol", author: authors[0] });
await put(`posts/${posts[1]}?status=draft`, { title: "Post 2, unpublished edit" });
await put("homepage", { headline: "Welcome", hero: posts[0], seo: { title: "Home" } });
await put("homepage?locale=es", { headline: "Bienvenida", hero: posts[0] });
await post("notices", { text: "Closed on Monday", posts: [posts[2], posts[0]] });

const out = {
  URL: base, TOKEN: custom, NARROW_TOKEN: narrow, READ_TOKEN: read, FULL_TOKEN: full,
  ADMIN_EMAIL: email, ADMIN_PASSWORD: password, DATABASE: process.env.DB_SOCKET_DIR, APP: process.cwd(),
};
for (const [name, value] of Object.entries(out)) console.log(`STRAPI_${name}=${value}`);
