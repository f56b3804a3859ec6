// Runs one SDK's calls, and prints what they gave as JSON.
//
// A script beside this one exports `direct()`, which makes a client of the CMS itself, and
// functions that take a client. With a third argument, the client is the one in that code.
import { register } from "node:module";

const [script, name, documented] = process.argv.slice(2);
const sdk = await import(`./${script}.mjs`);

async function clientIn(code) {
  // A data: URL has no folder, so the packages that it imports are looked for from here.
  const hook = `export const resolve = (name, context, next) =>
    next(name, context.parentURL?.startsWith("data:")
      ? { ...context, parentURL: ${JSON.stringify(import.meta.url)} } : context);`;
  register(`data:text/javascript,${encodeURIComponent(hook)}`);
  return (await import(`data:text/javascript,${encodeURIComponent(code)}`)).client;
}

const client = documented ? await clientIn(documented) : await sdk.direct();
console.log(JSON.stringify(await sdk[name](client)));
