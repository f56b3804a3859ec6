import { unescape } from "node:querystring";
import type { Metadata } from "next";
import { notFound, permanentRedirect } from "next/navigation";

import { Article } from "@/components/Article";
import { Listing } from "@/components/Listing";
import { contentAt, getPosts, getSite, href, movedFrom } from "@/lib/wordpress";

type Props = PageProps<"/[[...path]]">;

/** `/category/bread/page/2/` is page 2 of `["category", "bread"]`. */
async function addressOf({ params }: Props) {
  const segments = ((await params).path ?? []).map((each) => unescape(each));
  const isPaged = segments.at(-2) === "page" && /^[1-9]\d{0,4}$/.test(segments.at(-1)!);
  if (!isPaged) return { segments, page: 1 };
  return { segments: segments.slice(0, -2), page: Number(segments.at(-1)) };
}

export async function generateMetadata(props: Props): Promise<Metadata> {
  const { segments } = await addressOf(props);
  const [site, content] = await Promise.all([getSite(), contentAt(segments)]);
  return content && segments.length ? { title: `${content._name} – ${site.name}` } : {};
}

export default async function Route(props: Props) {
  const { segments, page } = await addressOf(props);
  const [site, content] = await Promise.all([getSite(), contentAt(segments)]);
  if (!content && segments.length) {
    const moved = await movedFrom(segments);
    return moved ? permanentRedirect(href(moved)) : notFound();
  }
  if (content?._type === "post" || (content?._type === "page" && content._id !== site.posts_page)) {
    return page === 1 ? <Article content={content} /> : notFound();
  }

  const posts = await getPosts(page, content?._type === "page" ? undefined : content);
  if (page > 1 && !posts.items.length) notFound();
  const base = content ? href(content) : "/";
  return (
    <Listing
      title={content?._name ?? "Latest posts"}
      {...posts}
      page={page}
      hrefOfPage={(number) => (number === 1 ? base : `${base}page/${number}/`)}
    />
  );
}
