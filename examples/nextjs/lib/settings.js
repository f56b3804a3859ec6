export const CMS_URL = process.env.CMS_URL ?? "http://127.0.0.1:8080";
export const CMS_HEADERS = { Authorization: `Bearer ${process.env.CMS_TOKEN ?? ""}` };
export const SITE_URL = process.env.SITE_URL ?? "http://localhost:3000";
