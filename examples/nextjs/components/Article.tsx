import Link from "next/link";

import type { Page, Post } from "@/lib/types";
import { href, isExpanded } from "@/lib/wordpress";

import { Comments } from "./Comments";
import { Day, Html } from "./parts";

export function Article({ content }: { content: Post | Page }) {
  const cover = content.featured_media;
  return (
    <article>
      <h1>{content.title}</h1>
      {content._type === "post" && (
        <p className="byline">
          <Day date={content.date} />
          {[content.author, ...(content.categories ?? [])].filter(isExpanded).map((each) => (
            <Link key={each._id} href={href(each)}>{each.name}</Link>
          ))}
        </p>
      )}
      {cover && <img src={cover.url} alt={cover.alt ?? ""} width={cover.width} height={cover.height} />}
      <Html html={content.content} />
      <Comments on={content._id} />
    </article>
  );
}
