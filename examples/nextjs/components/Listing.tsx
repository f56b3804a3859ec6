import Link from "next/link";

import type { Page, Post } from "@/lib/types";
import { href, PAGE_SIZE } from "@/lib/wordpress";

import { Day, Html } from "./parts";

interface Props {
  title: string;
  items: (Post | Page)[];
  total: number;
  page: number;
  hrefOfPage: (page: number) => string;
}

export function Listing({ title, items, total, page, hrefOfPage }: Props) {
  return (
    <>
      <h1>{title}</h1>
      {!items.length && <p>Nothing was found.</p>}
      {items.map((item) => (
        <article key={item._id}>
          <h2><Link href={href(item)}>{item.title || "Untitled"}</Link></h2>
          <p className="byline"><Day date={item.date} /></p>
          <Html html={item.excerpt} />
        </article>
      ))}
      <nav className="pages" aria-label="Pages">
        {page > 1 && <Link rel="prev" href={hrefOfPage(page - 1)}>← Previous</Link>}
        {page * PAGE_SIZE < total && <Link rel="next" href={hrefOfPage(page + 1)}>Next →</Link>}
      </nav>
    </>
  );
}
