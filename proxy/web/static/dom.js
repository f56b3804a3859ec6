// Building and updating the page. Strings only ever become text nodes or attribute values.

export const $ = (selector, within = document) => within.querySelector(selector);

export const fromTemplate = (id) => document.getElementById(id).content.firstElementChild.cloneNode(true);

/** `name` is a tag and its classes, as in "p.soft". Attributes are optional. */
export function el(name, ...rest) {
  return filled(name, rest, (tag) => document.createElement(tag));
}

export function svg(name, ...rest) {
  return filled(name, rest, (tag) => document.createElementNS("http://www.w3.org/2000/svg", tag));
}

function filled(name, rest, create) {
  const [tag, ...classes] = name.split(".");
  const node = create(tag);
  if (classes.length) node.classList.add(...classes);
  const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
  for (const [key, value] of Object.entries(attributes)) {
    if (value !== null && value !== undefined) node.setAttribute(key, value);
  }
  node.append(...nodes(rest));
  return node;
}

const nodes = (children) => children.flat(Infinity)
  .filter(Boolean)
  .map((each) => (each instanceof Node ? each : document.createTextNode(each)));

/**
 * Gives `parent` these children, changing only what differs, so that focus, scrolling and selected
 * text survive an update. Listeners are not carried over: put them on `parent`.
 */
export function show(parent, ...children) {
  const wanted = nodes(children);
  wanted.forEach((node, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(node);
    else if (old.nodeName !== node.nodeName) old.replaceWith(node);
    else if (!old.isEqualNode(node)) update(old, node);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function update(old, node) {
  if (old instanceof Text) {
    old.data = node.data;
    return;
  }
  for (const name of old.getAttributeNames()) {
    // Whether a <details> is open is the user's choice.
    if (!node.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  }
  for (const { name, value } of node.attributes) old.setAttribute(name, value);
  show(old, [...node.childNodes]);
}

/** One listener for all the buttons in a part that is drawn again and again. */
export function onButton(parent, handle) {
  parent.addEventListener("click", (event) => {
    const button = event.target.closest("button");
    if (button) handle(button);
  });
}
