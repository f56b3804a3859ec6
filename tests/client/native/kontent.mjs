import { createDeliveryClient, DeliveryError } from "@kontent-ai/delivery-sdk";

export const direct = () =>
  createDeliveryClient({
    environmentId: process.env.ENVIRONMENT_ID,
    proxy: { baseUrl: process.env.CMS_URL, basePreviewUrl: process.env.CMS_URL },
    secureApiKey: process.env.CMS_TOKEN,
    defaultQueryConfig: { useSecuredMode: true },
    retryStrategy: { maxAttempts: 0 },
  });

const raised = (query) =>
  query.toPromise().then(
    () => null,
    (error) => error instanceof DeliveryError && { code: error.errorCode, message: error.message },
  );

const data = async (query) => (await query.toPromise()).data;

async function pages(query, list = "items") {
  const { responses } = await query.toAllPromise();
  return responses.map((each) => each.data[list].map((row) => row.system.codename));
}

export async function read(client) {
  const posts = () => client.items().type("post");
  return {
    byLink: await pages(posts().limitParameter(2)),
    byContinuation: await pages(client.itemsFeed().type("post")),
    usedIn: await pages(client.itemUsedIn("a0")),
    typesByLink: await pages(client.types().limitParameter(2)),
    total: (await data(posts().limitParameter(1).includeTotalCountParameter())).pagination
      .totalCount,
    item: await data(client.item("p1").depthParameter(2)),
    bySlug: await data(posts().equalsFilter("elements.slug", "post-2")),
    byAuthor: await data(posts().containsFilter("elements.author", ["a1"])),
    trimmed: await data(posts().elementsParameter(["title"]).orderByDescending("system.name")),
    german: await data(posts().languageParameter("de").excludeElementsParameter(["author"])),
    type: await data(client.type("post")),
    element: await data(client.element("post", "title")),
    taxonomies: await data(client.taxonomies()),
    taxonomy: await data(client.taxonomy("topics")),
    languages: await data(client.languages()),
    errors: [await raised(client.item("absent")), await raised(client.type("absent"))],
  };
}

export const sync = (client) => raised(client.syncChanges());
