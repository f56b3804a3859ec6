// Talking to the proxy. The token goes to no address but the one that served this page.

const TOKEN_KEY = `cms-proxy token for ${location.pathname}`;
const GATEWAY_STATUSES = [502, 503, 504];

/** The proxy's own address, which may be under a path. */
export const BASE = new URL("..", location.href).href.replace(/\/$/, "");

/** Tells of "refused" tokens, whichever request met the refusal. */
export const session = new EventTarget();

export class Unreachable extends Error {}
export class WrongToken extends Error {}

let token = remembered();
const lanes = Array.from({ length: 3 }, () => ({ length: 0, last: Promise.resolve() }));

function remembered() {
  try {
    return sessionStorage.getItem(TOKEN_KEY) ?? "";
  } catch {
    return "";
  }
}

export const hasToken = () => token !== "";

export function useToken(text) {
  token = text;
  try {
    if (text) sessionStorage.setItem(TOKEN_KEY, text);
    else sessionStorage.removeItem(TOKEN_KEY);
  } catch {
    // Storage is blocked, so the token lasts until the page is reloaded.
  }
}

/** `path` starts with a slash. Gives the response, whatever its status. */
export async function request(path, options = {}) {
  // A header holds bytes, and the proxy reads them as UTF-8.
  const bytes = String.fromCharCode(...new TextEncoder().encode(token));
  try {
    return await fetch(BASE + path, {
      headers: { Authorization: `Bearer ${bytes}` },
      cache: "no-store",
      redirect: "manual",
      ...options,
    });
  } catch (error) {
    throw noAnswer(error);
  }
}

export function noAnswer(error) {
  const why = error.name === "TimeoutError" ? "did not answer in time" : "is unreachable";
  return new Unreachable(`The proxy ${why}.`);
}

/** A GET, or with an `order` a POST, under /admin/. */
export async function admin(path, { order, seconds } = {}) {
  const usedToken = token;
  const reply = await request(`/admin/${path}`, {
    ...(order && { method: "POST", body: JSON.stringify(order) }),
    ...(seconds && { signal: AbortSignal.timeout(seconds * 1000) }),
  });
  const text = await reply.text().catch((error) => {
    throw noAnswer(error);
  });
  const body = parsed(text);
  if (reply.ok && body) return body;
  if (!body?.error?.message) throw fromGateway(reply);
  if (reply.status !== 401 && reply.status !== 403) throw new Error(body.error.message);
  const kind = reply.status === 403 ? " It is a client's token, and the console needs the admin's." : "";
  const refusal = new WrongToken(`That token is wrong.${kind}`);
  if (token && token === usedToken) session.dispatchEvent(new CustomEvent("refused", { detail: refusal }));
  throw refusal;
}

/** For orders that can take minutes. A browser has six connections to a host, and polls need one. */
export function slowOrder(path, order) {
  const lane = lanes.reduce((a, b) => (b.length < a.length ? b : a));
  const result = lane.last.then(() => admin(path, { order }));
  lane.length += 1;
  lane.last = result.catch(() => {}).then(() => {
    lane.length -= 1;
  });
  return result;
}

export const isFromGateway = (reply) => GATEWAY_STATUSES.includes(reply.status) && !reply.headers.has("X-Request-Id");

export function fromGateway(reply) {
  const answer = reply.type === "opaqueredirect" ? "a redirect" : `status ${reply.status}`;
  return new Unreachable(`The proxy is unreachable: something in front of it answered with ${answer}.`);
}

function parsed(text) {
  try {
    return JSON.parse(text);
  } catch {
    return null;
  }
}
