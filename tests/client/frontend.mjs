// What a frontend does with the official client. Prints the results as JSON.
import { createClient } from "@content-island/api-client";

const options = { accessToken: "site-token", domain: process.argv[2], secureProtocol: false };
const client = createClient(options);
const blog = createClient({ ...options, domain: `${options.domain}/sources/kontent` });

console.log(JSON.stringify({
  project: await client.getProject(),
  size: await client.getContentListSize({ contentType: "post" }),
  page: await client.getContentList({
    contentType: "post",
    sort: { "fields.rank": "desc" },
    pagination: { take: 6, skip: 4 },
  }),
  chosen: await blog.getContentList({ "fields.title": { in: ["Post 1", "Post 2"] }, id: { ne: "kontent:p1" } }),
  expanded: await client.getContentList({ "fields.slug": "post-1", includeRelatedContent: "all" }),
  one: await blog.getContent({ id: "kontent:p3", language: "en", includeRelatedContent: true }),
  missing: await blog.getContent({ id: "kontent:none" }).catch((error) => JSON.parse(error.message).status),
}));
