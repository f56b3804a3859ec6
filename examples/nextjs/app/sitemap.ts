import type { MetadataRoute } from "next";

import { list } from "@/lib/cms";
import { SITE_URL } from "@/lib/settings.js";
import { href } from "@/lib/wordpress";

export default async function sitemap(): Promise<MetadataRoute.Sitemap> {
  const types = ["page", "post", "category", "post_tag", "user"] as const;
  const { items } = await list([...types], { select: "path,slug" });
  const entries = items.map((each) => ({
    url: SITE_URL + href(each),
    lastModified: each._lastUpdate ?? undefined,
  }));
  const front = `${SITE_URL}/`;
  return [{ url: front }, ...entries.filter(({ url }) => url !== front)];
}
