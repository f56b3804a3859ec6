import { list } from "@/lib/cms";
import type { Comment } from "@/lib/types";

import { Day, Html } from "./parts";

export async function Comments({ on }: { on: string }) {
  const query = { "fields.post": on, sort: "fields.date:asc" };
  const all = (await list(["comment"], query).catch(console.error))?.items;
  if (!all) return <p>The comments could not be loaded.</p>;
  if (!all.length) return null;
  // A reply to a comment that is no longer shown starts its own thread.
  const first = all.filter((comment) => !all.some((other) => other._id === comment.parent));
  return (
    <section className="comments">
      <h2>Comments</h2>
      <Thread comments={first} all={all} />
    </section>
  );
}

function Thread({ comments, all }: { comments: Comment[]; all: Comment[] }) {
  if (!comments.length) return null;
  return (
    <ol>
      {comments.map((comment) => (
        <li key={comment._id}>
          <p className="byline"><b>{comment.author_name}</b><Day date={comment.date} /></p>
          <Html html={comment.content} />
          <Thread comments={all.filter((reply) => reply.parent === comment._id)} all={all} />
        </li>
      ))}
    </ol>
  );
}
