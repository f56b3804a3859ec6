import Link from "next/link";

import { href } from "@/lib/wordpress";

/** Not from `lib/types`, which describes items and their children only once a menu has some. */
interface MenuItem {
  _id: string;
  _type: "menu_item";
  title?: string;
  url?: string;
  path?: string;
  new_tab?: boolean;
  children?: unknown[];
}

/** `path` has no query or fragment. Other sites and WordPress's own files keep their URL. */
function addressOf(item: MenuItem) {
  const url = item.url ?? "";
  if (!item.path || item.path.startsWith("/wp-")) return url;
  return href(item) + url.replace(/^[^?#]*/, "");
}

export function Menu({ items }: { items?: unknown[] }) {
  if (!items?.length) return null;
  return (
    <ul>
      {(items as MenuItem[]).map((item) => (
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
