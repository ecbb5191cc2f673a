// Builds elements, and brings the page up to date without disturbing the person who reads it.
// A string only ever becomes a text node or an attribute's value: nothing here parses markup.

/** @import { Child } from "./types.js" */
/** @typedef {Record<string, string | number | boolean | null | undefined | ((event: any) => void)>} Attributes */

/** The handlers that views may set. */
const HANDLERS = [
  "onclick",
  "onsubmit",
  "onkeydown",
  "onfocus",
  "onblur",
  "onpointerenter",
  "onpointerleave",
  "onpointerdown",
  "onpointermove",
  "onpointerup",
  "onpointercancel",
  "ondragstart",
];

/** Characters that are invisible, or that reorder the text around them. */
const UNPRINTABLE = /(?![\t\n]|\r\n)[\p{Cc}\u2028-\u202e\u2066-\u2069]/gu;

/**
 * @param {string} selector A tag and its classes, such as `span.badge.error`.
 * @param {Attributes} attributes `data-key` tells an element from its siblings across updates.
 * @param {Child[]} children
 */
export function html(selector, attributes = {}, ...children) {
  return build("http://www.w3.org/1999/xhtml", selector, attributes, children);
}

/** @type {typeof html} */
export function svg(selector, attributes = {}, ...children) {
  return build("http://www.w3.org/2000/svg", selector, attributes, children);
}

/**
 * @param {string} namespace
 * @param {string} selector
 * @param {Attributes} attributes
 * @param {Child} children
 */
function build(namespace, selector, attributes, children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElementNS(namespace, tag);
  if (classes.length > 0) element.setAttribute("class", classes.join(" "));
  for (const [name, value] of Object.entries(attributes)) {
    if (HANDLERS.includes(name)) Reflect.set(element, name, value);
    else if (value !== null && value !== undefined) element.setAttribute(name, String(value));
  }
  for (const node of nodes(children)) element.append(node);
  return element;
}

/** @param {Child} child @returns {Node[]} */
function nodes(child) {
  if (Array.isArray(child)) return child.flatMap(nodes);
  if (!child) return [];
  return [typeof child === "string" ? document.createTextNode(printable(child)) : child];
}

/** @param {string} text */
export function printable(text) {
  return text.replace(
    UNPRINTABLE,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

/** An element of index.html. @param {string} id */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/**
 * Gives `parent` this content. Nodes that are still wanted stay, with their focus, selection and typed text.
 * @param {Element} parent @param {Child} content
 */
export function show(parent, content) {
  const focused = /** @type {HTMLElement | null} */ (document.activeElement);
  const hadFocus = parent.contains(focused);
  patchChildren(parent, nodes(content));
  if (focused && hadFocus && document.activeElement !== focused) {
    const heir = focused.isConnected ? focused : (document.getElementById(focused.id) ?? byId("main"));
    heir.focus({ preventScroll: true });
  }
}

/** @param {Element} parent @param {Node[]} fresh */
function patchChildren(parent, fresh) {
  /** @type {Map<string, ChildNode[]>} */
  const spare = new Map();
  for (const old of parent.childNodes) {
    if (!spare.get(identity(old))?.push(old)) spare.set(identity(old), [old]);
  }
  const wanted = fresh.map((node) => patch(spare.get(identity(node))?.shift(), node));
  for (const old of [...spare.values()].flat()) old.remove();
  let place = parent.firstChild;
  for (const node of wanted) {
    if (node === place) place = place.nextSibling;
    else parent.insertBefore(node, place);
  }
}

/** @param {Node} node */
function identity(node) {
  return node instanceof Element
    ? `${node.tagName}.${node.classList[0]} ${node.getAttribute("data-key")}`
    : "";
}

/** @param {Node | undefined} old @param {Node} fresh */
function patch(old, fresh) {
  if (old instanceof Element && fresh instanceof Element) {
    for (const name of old.getAttributeNames()) {
      if (!fresh.hasAttribute(name)) old.removeAttribute(name);
    }
    for (const { name, value } of fresh.attributes) {
      if (old.getAttribute(name) !== value) old.setAttribute(name, value);
    }
    for (const name of HANDLERS) Reflect.set(old, name, Reflect.get(fresh, name));
    patchChildren(old, [...fresh.childNodes]);
  } else if (old && old.nodeValue !== fresh.nodeValue) {
    old.nodeValue = fresh.nodeValue;
  }
  return old ?? fresh;
}
