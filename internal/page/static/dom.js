// Elements are only ever built here, from text nodes, so a name cannot become markup.

export const $ = (id) => document.getElementById(id);

// printable escapes what could reorder or hide the text around it.
export function printable(text) {
  return String(text).replace(/(?![\u200c\u200d])[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu,
    (c) => "\\u" + c.codePointAt(0).toString(16).padStart(4, "0"));
}

// set touches only what differs, which keeps a large drawing from being restyled.
// A name that starts with -- is a CSS variable, and an undefined value is left out.
export function set(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value === undefined) {
      element.removeAttribute(name);
    } else if (name.startsWith("--")) {
      if (element.style.getPropertyValue(name) !== String(value)) element.style.setProperty(name, value);
    } else if (element.getAttribute(name) !== String(value)) {
      element.setAttribute(name, value);
    }
  }
  return element;
}

const present = (children) => children.flat(Infinity).filter((c) => c || c === 0)
  .map((c) => (c instanceof Node ? c : document.createTextNode(printable(c))));

function fill(element, attributes, children) {
  set(element, attributes).append(...present(children));
  return element;
}

export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// show replaces a container's children, or hides it if there are none.
export function show(container, ...children) {
  const focused = document.activeElement;
  children = present(children);
  container.hidden = children.length === 0;
  patch(container, children);
  // The keyboard follows a link or a button that has moved, as in a list that is sorted anew.
  if (focused && !focused.isConnected) twinOf(focused, container)?.focus({ preventScroll: true });
}

// twinOf finds the control in a container that does what another did.
export function twinOf(control, container) {
  const purpose = (e) => [e.tagName, e.getAttribute("href"), e.name, e.value, e.dataset.for].join(" ");
  return [...container.querySelectorAll("a, button, input")].find((e) => purpose(e) === purpose(control));
}

// patch keeps the elements that have not changed, and with them focus, scrolling and selection.
function patch(container, children) {
  const old = [...container.childNodes];
  children.forEach((child, i) => {
    if (!old[i]) container.append(child);
    else if (old[i].isEqualNode(child)) return;
    else if (child.hasChildNodes() && old[i].cloneNode().isEqualNode(child.cloneNode())) patch(old[i], [...child.childNodes]);
    else old[i].replaceWith(child);
  });
  old.slice(children.length).forEach((extra) => extra.remove());
}

// reconcile keeps one element in layer for each item.
export function reconcile(layer, elements, items, create, update) {
  for (const [id, element] of elements) {
    if (!items.has(id)) {
      element.remove();
      elements.delete(id);
    }
  }
  for (const [id, item] of items) {
    if (!elements.has(id)) elements.set(id, layer.appendChild(create(id)));
    update(elements.get(id), item);
  }
}

// onPress calls back with the value of each button of that name that is pressed in a container.
export function onPress(container, name, pressed) {
  container.addEventListener("click", ({ target }) => {
    const button = target.closest("button, input");
    if (button?.name === name) pressed(button.value);
  });
}
