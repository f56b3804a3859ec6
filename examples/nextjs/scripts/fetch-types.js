import { writeFile } from "node:fs/promises";

import { CMS_HEADERS, CMS_URL } from "../lib/settings.js";

const url = `${CMS_URL}/api/1.0/project/types.ts`;
const reply = await fetch(url, { headers: CMS_HEADERS }).catch((cause) => {
  throw new Error(`Nothing answers at ${CMS_URL}. Start the proxy, or set CMS_URL.`, { cause });
});
if (!reply.ok) throw new Error(`The proxy answered ${reply.status}: ${await reply.text()}`);
await writeFile(new URL("../lib/types.ts", import.meta.url), await reply.text());
