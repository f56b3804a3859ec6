import { unstable_cache } from "next/cache";
import { connection } from "next/server";

import { CMS_HEADERS, CMS_URL } from "./settings.js";
import type { ContentTypes } from "./types";

type Type = keyof ContentTypes;
export type Query = Record<string, string>;

/** Asks the proxy each time. Only a complete answer can say that there is nothing. */
export async function ask<Name extends Type>(types: Name[], query: Query) {
  const parameters = new URLSearchParams({
    "contentType[in]": types.join(),
    format: "flat",
    includeTotalCount: "true",
    ...query,
  });
  const url = `${CMS_URL}/api/1.0/contents?${parameters}`;
  const reply = await fetch(url, { headers: CMS_HEADERS, cache: "no-store" });
  if (!reply.ok) throw new Error(`The proxy answered ${reply.status}: ${await reply.text()}`);
  const items: ContentTypes[Name][] = await reply.json();
  const warning = reply.headers.get("X-Query-Warning");
  if (warning && !items.length) throw new Error(`The proxy warned: ${warning}`);
  return {
    items,
    total: Number(reply.headers.get("X-Total-Count")),
    isSure: !warning && !reply.headers.get("Cache-Status")?.includes("stale"),
  };
}

const typeTag = (type: Type) => `type${type.toLowerCase().replace(/[^a-z0-9]/g, "").slice(0, 40)}`;

/** Kept until `notify` names one of `types`, or of the `related` types that the query expands. */
export async function list<Name extends Type>(types: Name[], query: Query, related: Type[] = []) {
  // Keep answers and not pages. A page misses a revalidation that comes while it is being made.
  await connection();
  const tags = ["cmsall", ...[...types, ...related].map(typeTag)];
  let answer: Awaited<ReturnType<typeof ask<Name>>> | undefined;
  // Next.js stores nothing from a function that throws. Its `fetch` would store any 200.
  async function askForSure() {
    answer = await ask(types, query);
    if (!answer.isSure) throw new Error("The proxy's answer is stale or incomplete");
    return answer;
  }
  const key = JSON.stringify([CMS_URL, types, query]);
  try {
    return await unstable_cache(askForSure, [key], { tags, revalidate: 3600 })();
  } catch (error) {
    if (answer) return answer;
    throw error;
  }
}
