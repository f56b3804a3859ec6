import { Listing } from "@/components/Listing";
import { ask } from "@/lib/cms";
import { paging } from "@/lib/wordpress";

export const metadata = { title: "Search", robots: { index: false } };

export default async function Search({ searchParams }: PageProps<"/search">) {
  const given = await searchParams;
  const q = `${given.q ?? ""}`.trim();
  const page = /^[1-9]\d{0,4}$/.test(`${given.page}`) ? Number(given.page) : 1;
  // The proxy refuses a search for more than 20 words.
  const search = q.match(/[\p{L}\p{M}\p{N}]+/gu)?.slice(0, 20).join(" ") ?? q;
  const query = { search, select: "title,path,date,excerpt", ...paging(page) };
  // Not `list`, or every visitor's words would stay in the cache.
  const found = await ask(["post", "page"], query);
  return (
    <Listing
      title={`Search: ${q}`}
      {...found}
      page={page}
      hrefOfPage={(number) => `/search/?${new URLSearchParams({ q, page: `${number}` })}`}
    />
  );
}
