// Writes the Strapi project (configuration, content types, components) into the current folder.
const fs = require("node:fs");
const path = require("node:path");

function write(file, value) {
  fs.mkdirSync(path.dirname(file), { recursive: true });
  fs.writeFileSync(file, typeof value === "string" ? value : JSON.stringify(value, null, 2));
}
const config = (name, make) => write(`config/${name}.js`, `module.exports = ${make};\n`);

config("server", ({ env }) => ({
  host: "127.0.0.1",
  port: env.int("PORT"),
  app: { keys: [env("APP_KEY")] },
  cron: { enabled: false },
  logger: { updates: { enabled: false }, startup: { enabled: false } },
}));
config("admin", ({ env }) => ({
  serveAdminPanel: false,
  autoOpen: false,
  auth: { secret: env("ADMIN_JWT_SECRET") },
  apiToken: { salt: env("API_TOKEN_SALT") },
  transfer: { token: { salt: env("TRANSFER_TOKEN_SALT") } },
  secrets: { encryptionKey: env("ENCRYPTION_KEY") },
  flags: { nps: false, promoteEE: false },
  ai: { enabled: false },
  rateLimit: { enabled: false },
}));
config("database", ({ env }) => ({
  connection: { client: "postgres", connection: { host: env("DB_SOCKET_DIR"), user: "cms", database: "postgres" } },
}));
// The values that a newly generated project has.
config("api", () => ({ rest: { defaultLimit: 25, maxLimit: 100, withCount: true } }));
config("plugins", () => ({ email: { config: { provider: "nowhere" } } }));
write("node_modules/nowhere/index.js", "exports.init = () => ({ send: async () => {} });\n");
write("public/uploads/.gitkeep", "");

// While src/customised.js exists, it is the body of a middleware. That spares a restart for each.
function bootstrap({ strapi }) {
  const fs = require("node:fs");
  const AsyncFunction = (async () => {}).constructor;
  // Strapi reads `privateAttributes` only once, but treats an attribute's own `private` alike.
  let hidden = [];
  function hide(names, types = Object.keys(strapi.contentTypes)) {
    for (const { uid, attributes } of types.map((each) => strapi.getModel(each))) {
      for (const name of names.filter((each) => !attributes[each]?.private)) {
        hidden.push({ uid, attributes, name, original: attributes[name] });
        attributes[name] = { type: "string", ...attributes[name], private: true };
      }
    }
  }
  let current = "";
  strapi.server.use(async (ctx, next) => {
    const file = `${__dirname}/customised.js`;
    const code = fs.existsSync(file) ? fs.readFileSync(file, "utf8") : "";
    if (code !== current) {
      for (const { attributes, name, original } of hidden) {
        if (original) attributes[name] = original;
        else delete attributes[name];
      }
      hidden = [];
      strapi.config.set("api.rest.maxLimit", 100);
      current = code;
    }
    if (!code || ctx.method !== "GET" || !ctx.path.startsWith("/api/")) return next();
    await new AsyncFunction("ctx", "next", "strapi", "hide", code)(ctx, next, strapi, hide);
    // As with `privateAttributes`, the schema does not say what is hidden.
    for (const { uid, name } of ctx.path.includes("content-type-builder") ? hidden : []) {
      const attributes = ctx.body.data.find((each) => each.uid === uid)?.schema.attributes;
      if (attributes?.[name]) attributes[name] = { ...attributes[name], private: false };
    }
  });
}
write("src/index.js", `exports.bootstrap = ${bootstrap};\n`);

const localized = { pluginOptions: { i18n: { localized: true } } };
const local = (type, more) => ({ type, ...localized, ...more });
const uid = (name) => `api::${name}.${name}`;
const link = (relation, name, more) => ({ type: "relation", relation, target: uid(name), ...more });

function type(name, plural, { kind = "collectionType", drafts = true, i18n = true }, attributes) {
  write(`src/api/${name}/content-types/${name}/schema.json`, {
    kind,
    collectionName: plural,
    info: { singularName: name, pluralName: plural, displayName: name },
    options: { draftAndPublish: drafts },
    ...(i18n && localized),
    attributes,
  });
  for (const part of ["Controller", "Router", "Service"]) {
    const folder = part === "Router" ? "routes" : `${part.toLowerCase()}s`;
    write(`src/api/${name}/${folder}/${name}.js`,
      `module.exports = require("@strapi/strapi").factories.createCore${part}("${uid(name)}");\n`);
  }
}
const component = (name, attributes) => write(`src/components/shared/${name}.json`,
  { collectionName: `components_shared_${name}`, info: { displayName: name }, attributes });

component("link", { label: { type: "string" }, url: { type: "string" }, post: link("oneToOne", "post") });
component("seo", {
  title: { type: "string" },
  image: { type: "media" },
  links: { type: "component", component: "shared.link", repeatable: true },
});
component("quote", { text: { type: "text" }, by: link("oneToOne", "author") });
component("gallery", { images: { type: "media", multiple: true }, more: { type: "component", component: "shared.link" } });
component("prose", { text: { type: "richtext" } });

type("post", "posts", {}, {
  title: local("string"),
  slug: local("uid", { targetField: "title" }),
  body: local("blocks"),
  summary: local("richtext"),
  views: { type: "integer" },
  big: { type: "biginteger" },
  price: { type: "decimal" },
  featured: { type: "boolean" },
  day: { type: "date" },
  hour: { type: "time" },
  moment: { type: "datetime" },
  level: { type: "enumeration", enum: ["easy", "hard"] },
  extra: { type: "json" },
  note: { type: "string", private: true },
  cover: { type: "media" },
  author: link("manyToOne", "author", { inversedBy: "posts" }),
  categories: link("manyToMany", "category", { inversedBy: "posts" }),
  related: link("oneToMany", "post"),
  leads: link("oneToOne", "category", { inversedBy: "leader" }),
  seo: local("component", { component: "shared.seo" }),
  sections: local("dynamiczone", { components: ["shared.quote", "shared.gallery", "shared.prose"] }),
});
type("author", "authors", { drafts: false, i18n: false }, {
  name: { type: "string" },
  email: { type: "email" },
  pin: { type: "password" },
  avatar: { type: "media" },
  posts: link("oneToMany", "post", { mappedBy: "author" }),
  account: { type: "relation", relation: "oneToOne", target: "plugin::users-permissions.user" },
});
type("category", "categories", {}, {
  name: local("string"),
  slug: local("uid", { targetField: "name" }),
  parent: link("manyToOne", "category", { inversedBy: "children" }),
  children: link("oneToMany", "category", { mappedBy: "parent" }),
  posts: link("manyToMany", "post", { mappedBy: "categories" }),
  leader: link("oneToOne", "post", { mappedBy: "leads" }),
});
type("notice", "notices", { i18n: false }, {
  text: { type: "string" },
  posts: link("oneToMany", "post"),
});
type("homepage", "homepages", { kind: "singleType" }, {
  headline: local("string"),
  hero: link("oneToOne", "post"),
  seo: local("component", { component: "shared.seo" }),
});
