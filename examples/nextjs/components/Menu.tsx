import Link from "next/link";

import type { MenuItem } from "@/lib/types";
import { href } from "@/lib/wordpress";

/** `path` has no query or fragment. Other sites and WordPress's own files have only a URL. */
function addressOf(item: MenuItem) {
  const url = item.url ?? "";
  return item.path ? href(item) + url.replace(/^[^?#]*/, "") : url;
}

export function Menu({ items }: { items?: MenuItem[] }) {
  if (!items?.length) return null;
  return (
    <ul>
      {items.map((item) => (
        <li key={item._id}>
          <Link href={addressOf(item)} target={item.new_tab ? "_blank" : undefined}>
            {item.title}
          </Link>
          <Menu items={item.children} />
        </li>
      ))}
    </ul>
  );
}
