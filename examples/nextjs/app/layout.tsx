import type { Metadata } from "next";
import Link from "next/link";

import { Menu } from "@/components/Menu";
import { getMenu, getSite } from "@/lib/wordpress";

import "./style.css";

export async function generateMetadata(): Promise<Metadata> {
  const { name, description, icon } = await getSite();
  return { title: name, description, icons: icon?.url };
}

export default async function Layout({ children }: LayoutProps<"/">) {
  const [site, menu] = await Promise.all([getSite(), getMenu()]);
  return (
    <html lang={site._language ?? undefined}>
      <body>
        <header>
          <Link href="/" className="brand">{site.name}</Link>
          <form action="/search/" role="search">
            <input type="search" name="q" placeholder="Search" aria-label="Search" />
          </form>
          <nav aria-label="Main">
            <Menu items={menu?.items} />
          </nav>
        </header>
        <main>{children}</main>
        <footer>{site.description}</footer>
      </body>
    </html>
  );
}
