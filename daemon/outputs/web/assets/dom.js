// Building and updating elements. Strings only ever become text nodes, so no name can become markup.

const SVG_TAGS = new Set(["svg", "g", "path", "line", "text", "circle"]);

const nodes = (children) => children.flat(Infinity).filter((child) => child);

// h("p.note", {title: "..."}, "text", child, [children]). The attributes may be left out, and falsy children are.
function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = SVG_TAGS.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  element.classList.add(...classes.filter((name) => name));
  if (children[0]?.constructor === Object) {
    for (const [name, value] of Object.entries(children.shift())) element.setAttribute(name, value);
  }
  element.append(...nodes(children));
  return element;
}

// Changes only what differs, so that a refresh keeps the focus, a selection and a screen reader's place.
function patch(parent, ...children) {
  const wanted = nodes(children).map((child) => (child instanceof Node ? child : new Text(child)));
  wanted.forEach((node, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(node);
    else if (old.nodeName !== node.nodeName) old.replaceWith(node);
    else if (old instanceof Text) old.data === node.data || (old.data = node.data);
    else {
      for (const name of old.getAttributeNames()) if (!node.hasAttribute(name)) old.removeAttribute(name);
      for (const { name, value } of node.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
      patch(old, [...node.childNodes]);
    }
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

// Isolated, so that a name in a right-to-left script cannot reorder the words around it.
const named = (name) => h("bdi", name);

// The tone is "good", "warn", "bad" or "idle". Each has its own sign, for those who cannot tell the colours apart.
const badge = (tone, text) => h(`span.badge.${tone}`, text);

const section = (id, title, note, ...children) =>
  h("section", { id }, h("div.heading", h("h2", title), note && h("p", note)), ...children);
