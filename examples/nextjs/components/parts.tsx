/** Only for HTML that WordPress has rendered. Names and titles are text, which React escapes. */
export function Html({ html }: { html?: string | null }) {
  return <div dangerouslySetInnerHTML={{ __html: html ?? "" }} />;
}

/** A date comes with the site's offset, so it starts with the day that the editor saw. */
export function Day({ date }: { date?: string | null }) {
  if (!date) return null;
  const day = new Date(date.slice(0, 10));
  const text = day.toLocaleDateString("en", { dateStyle: "long", timeZone: "UTC" });
  return <time dateTime={date}>{text}</time>;
}
