// Views are plain values, and `show` changes only what differs, so that focus, scrolling and a
// selection last. A string can only become a text node: no name is ever taken for markup.

const SVG = "http://www.w3.org/2000/svg";

const flat = (children) =>
  children
    .flat(Infinity)
    .filter((child) => child !== null && child !== undefined && child !== false);

/** An element: `h("a.big.blue", { href }, "text")`. The attributes may be left out. */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const hasAttributes = children[0]?.constructor === Object && !children[0].tag;
  const attributes = hasAttributes ? children.shift() : {};
  if (classes.length) attributes.class = classes.join(" ").trim();
  return { tag: tag || "div", attributes, children: flat(children) };
}

/** Makes the children of `parent` look like `views`. */
export function show(parent, ...views) {
  let node = parent.firstChild;
  for (const view of flat(views)) {
    if (node?.localName !== view.tag || !node) {
      const made = make(parent, view.tag);
      parent.insertBefore(made, node);
      node?.remove();
      node = made;
    }
    if (view.tag) update(node, view);
    else if (node.data !== String(view)) node.data = view;
    node = node.nextSibling;
  }
  while (node) {
    const next = node.nextSibling;
    node.remove();
    node = next;
  }
}

function make(parent, tag) {
  if (!tag) return document.createTextNode("");
  const isSvg = tag === "svg" || parent.namespaceURI === SVG;
  return isSvg ? document.createElementNS(SVG, tag) : document.createElement(tag);
}

function update(element, { attributes, children }) {
  for (const name of element.getAttributeNames()) {
    if (attributes[name] === undefined) element.removeAttribute(name);
  }
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined && element.getAttribute(name) !== String(value))
      element.setAttribute(name, value);
  }
  show(element, children);
}
