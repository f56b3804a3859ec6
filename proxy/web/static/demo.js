// In the demo only: edit a post at the simulated CMS, and read it back through the proxy.

import { admin, request } from "./api.js";
import { $ } from "./dom.js";
import { act, note } from "./parts.js";

export function demoForm(form, refresh) {
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    await act($("button", form), $(".outcome", form), "Publishing…", () => publish($("input", form).value));
    refresh();
  });
  return {
    update(status) {
      form.hidden = !status.extraRoutes.includes("/admin/demo/edit");
    },
  };
}

async function publish(title) {
  const began = performance.now();
  const { id } = await admin("demo/edit", { order: { title } });
  const reply = await request(`/api/1.0/contents/${id}?format=flat&select=title`);
  const post = await reply.json();
  const took = Math.round(performance.now() - began);
  if (post.title !== title) return note("warn", "Published, but it has not arrived.", post.error?.message);
  return note("good", `Arrived in ${took} ms.`, `That is the edit, its webhook, the refetch and a read, which gave “${post.title}”.`);
}
