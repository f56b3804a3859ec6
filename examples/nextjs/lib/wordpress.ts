import { list, type Query } from "./cms";
import type { Category, Page, PostTag, User } from "./types";

export const PAGE_SIZE = 10;

export const paging = (page: number) => ({
  take: `${PAGE_SIZE}`,
  skip: `${(page - 1) * PAGE_SIZE}`,
});

/** The proxy gives paths decoded. A user has none, so authors get WordPress's usual address. */
export function href(content: { _type: string; path?: string | null; slug?: string | null }) {
  const path = content._type === "user" ? `/author/${content.slug}/` : (content.path ?? "/");
  return path.split("/").map(encodeURIComponent).join("/");
}

/** A relation stays an id if its target is not published. */
export const isExpanded = <Target>(relation: string | Target | undefined): relation is Target =>
  typeof relation === "object";

export async function getSite() {
  const [site] = (await list(["site"], {})).items;
  if (!site) throw new Error("The proxy has no content of the type 'site'");
  return site;
}

/** The menu in the theme's `primary` location, or else the first one. */
export async function getMenu() {
  const { items } = await list(["menu"], {});
  return items.find((menu) => menu.locations?.includes("primary")) ?? items.at(0);
}

/** What is at an address. The root has nothing if it shows the latest posts. */
export async function contentAt(segments: string[]) {
  if (segments.length === 2 && segments[0] === "author") {
    return (await list(["user"], { "fields.slug": segments[1] })).items.at(0);
  }
  const { front_page } = await getSite();
  const filter: Query = segments.length
    ? { "fields.path": `/${segments.join("/")}/` }
    : { id: `${front_page}` };
  if (!segments.length && !front_page) return undefined;
  const select = "title,name,description,path,slug,date,content,featured_media,author,categories";
  const query = { ...filter, select, includeRelatedContent: "1" };
  return (await list(["page", "post", "category", "post_tag"], query, ["user"])).items.at(0);
}

/** The post or page that used to be at an address. */
export async function movedFrom(segments: string[]) {
  const query = { "fields.old_slugs": segments.at(-1)!, select: "path" };
  return (await pagesOnceAt(segments)).at(0) ?? (await list(["post"], query)).items.at(0);
}

/** Each segment may be a present or an old slug, so pages follow a renamed parent. */
async function pagesOnceAt(segments: string[]): Promise<Page[]> {
  const slug = segments.at(-1)!;
  const query = { "or[0][fields.slug]": slug, "or[1][fields.old_slugs]": slug };
  const { items } = await list(["page"], { ...query, select: "path,parent" });
  if (segments.length === 1 || !items.length) return items.filter((page) => !page.parent);
  const parents = await pagesOnceAt(segments.slice(0, -1));
  return items.filter((page) => parents.some((parent) => parent._id === page.parent));
}

/** A page of the newest posts: all of them, or those of one archive. */
export async function getPosts(page: number, archive?: Category | PostTag | User) {
  const query: Query = { sort: "fields.date:desc", select: "title,path,date,excerpt" };
  if (archive?._type === "user") query["fields.author"] = archive._id;
  if (archive?._type === "post_tag") query["fields.tags"] = archive._id;
  if (archive?._type === "category") {
    // As in WordPress, a category also shows the posts of those below it.
    const below = { "fields.path[startsWith]": `${archive.path}`, select: "path" };
    const { items } = await list(["category"], below);
    query["fields.categories[in]"] = items.map((each) => each._id).join();
  }
  return list(["post"], { ...query, ...paging(page) });
}
