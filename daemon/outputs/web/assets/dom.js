// Builds and updates elements. Strings only ever become text nodes, so no name can become markup.

const SVG_TAGS = new Set(["svg", "g", "path", "line", "text", "circle"]);

// Flatten nested lists of children and drop the falsy ones, so that `condition && child` is an optional child.
const flattenChildren = (children) => children.flat(Infinity).filter((child) => child);

// Create an element, as in h("p.note", {title: "..."}, "text", child, [children]). The attributes may be left out.
function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = SVG_TAGS.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  element.classList.add(...classes.filter((name) => name));
  const hasAttributes = children[0]?.constructor === Object;
  if (hasAttributes) {
    for (const [name, value] of Object.entries(children.shift())) element.setAttribute(name, value);
  }
  element.append(...flattenChildren(children));
  return element;
}

// Give `parent` these children by changing only what differs. So a refresh keeps the focus, a selection and a screen
// reader's place.
function patch(parent, ...children) {
  const wanted = flattenChildren(children).map((child) => (child instanceof Node ? child : new Text(child)));
  wanted.forEach((node, index) => {
    const existing = parent.childNodes[index];
    if (existing) patchNode(existing, node);
    else parent.append(node);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

// Make an existing node look like the wanted one, or replace it if it is of another type.
function patchNode(existing, wanted) {
  if (existing.nodeName !== wanted.nodeName) {
    existing.replaceWith(wanted);
  } else if (existing instanceof Text) {
    if (existing.data !== wanted.data) existing.data = wanted.data;
  } else {
    for (const name of existing.getAttributeNames()) {
      if (!wanted.hasAttribute(name)) existing.removeAttribute(name);
    }
    for (const { name, value } of wanted.attributes) {
      if (existing.getAttribute(name) !== value) existing.setAttribute(name, value);
    }
    patch(existing, [...wanted.childNodes]);
  }
}

// Wrap a name that the user chose, so that one in a right-to-left script cannot reorder the words around it.
const userName = (name) => h("bdi", name);

// Return a coloured label. The tone is "good", "warn", "bad" or "idle", and each also has a sign of its own, for those
// who cannot tell the colours apart.
const badge = (tone, text) => h(`span.badge.${tone}`, text);

// Return a section of the page, with an optional note beside its title.
const section = (id, title, note, ...children) =>
  h("section", { id }, h("div.heading", h("h2", title), note && h("p", note)), ...children);

// Return a section that holds one card of rows.
const panel = (id, title, note, rows) => section(id, title, note, h("dl.card", rows));

// Return a panel's row: a name, its value, and any notes below them.
function row(name, value, ...notes) {
  const hasNotes = flattenChildren(notes).length > 0;
  return h("div.row", h("dt", name), h("dd.value", value), hasNotes && h("dd.note", ...notes));
}

// Return a large number with its unit.
const figure = (value, unit) => h("p.figure", h("b", value), " ", h("span", unit));
