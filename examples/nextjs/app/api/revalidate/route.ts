import { createHash, timingSafeEqual } from "node:crypto";
import { revalidateTag } from "next/cache";

const digest = (text: string) => createHash("sha256").update(text).digest();

export async function POST(request: Request) {
  const [key, given] = [process.env.REVALIDATE_KEY, request.headers.get("X-Key") ?? ""];
  if (!key || !timingSafeEqual(digest(key), digest(given))) {
    return new Response("X-Key does not match REVALIDATE_KEY", { status: 401 });
  }
  const { tags }: { tags: string[] } = await request.json();
  // The other tags are for CDNs, and Next.js would hold each one in memory.
  for (const tag of tags.filter((each) => each === "cmsall" || each.startsWith("type"))) {
    revalidateTag(tag, { expire: 0 });
  }
  return new Response(null, { status: 204 });
}
