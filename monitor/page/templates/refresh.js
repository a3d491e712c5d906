// Bring the page up to date in place, which keeps the reader's focus, scrolling, typing and selection.
//
// The frame of a map and the time of the slider are parameters of the page's address, and the daemon draws the page for
// them. They therefore outlast an update, and a link to the page shows the same view.
const REFRESH_MS = 5000;
const TIMEOUT_MS = 15000;
const address = new URL(location.href);
const afterUpdate = []; // Each script adds a function that restores its own part of the page.
let lastHtml = null;
let running = Promise.resolve();
let waiting = null;

// Make the children of a node equal to those of its counterpart. A child that has an id is kept for its namesake.
function updateChildren(current, fetched) {
  const wanted = [...fetched.childNodes];
  const wantedIds = new Set(wanted.map((child) => child.id).filter(Boolean));
  const presentIds = new Set([...current.children].map((child) => child.id).filter(Boolean));
  let next = current.firstChild;
  const dropNext = () => {
    const dropped = next;
    next = next.nextSibling;
    presentIds.delete(dropped.id);
    dropped.remove();
  };
  for (const child of wanted) {
    while (presentIds.has(child.id) && next.id !== child.id) dropNext();
    if (!next || (wantedIds.has(next.id) && next.id !== child.id)) {
      current.insertBefore(child, next);
    } else {
      const kept = next;
      next = next.nextSibling;
      presentIds.delete(kept.id);
      update(kept, child);
    }
  }
  while (next) dropNext();
}

// Make a node of the page equal to its counterpart in the fetched page, changing as little as possible.
function update(current, fetched) {
  if (current.nodeName !== fetched.nodeName) {
    current.replaceWith(fetched);
    return;
  }
  if (current.isEqualNode(fetched)) return;
  if (current.nodeType !== Node.ELEMENT_NODE) {
    current.nodeValue = fetched.nodeValue;
    return;
  }
  for (const name of current.getAttributeNames()) {
    if (!fetched.hasAttribute(name)) current.removeAttribute(name);
  }
  for (const { name, value } of fetched.attributes) {
    if (current.getAttribute(name) !== value) current.setAttribute(name, value);
  }
  updateChildren(current, fetched);
}

// Call `change`, and then restore the focus. If a curve's link has moved to another row, the focus follows the link.
function keepingFocus(change) {
  const focused = document.activeElement;
  const id = focused.id;
  const href = focused.getAttribute("href");
  const sectionId = focused.closest("[id]")?.id;
  change();
  const isSameLink = href && focused.isConnected && focused.getAttribute("href") === href;
  if (isSameLink) return;
  const links = [...(document.getElementById(sectionId)?.querySelectorAll("a") ?? [])];
  const successor = id ? document.getElementById(id) : links.find((link) => link.getAttribute("href") === href);
  if (successor !== document.activeElement) successor?.focus({ preventScroll: true });
}

// Call `change`, and keep what the reader is using or looking at where it was on the screen.
function keepingPlace(change) {
  const isInView = (element) => {
    const { top, bottom } = element.getBoundingClientRect();
    return bottom > 0 && top < innerHeight;
  };
  const control = document.activeElement.closest("#at, [data-zoom], .zoom");
  const parts = scrollY > 0 ? [...document.querySelectorAll("main [id]")].filter(isInView) : [];
  const firstPart = parts.find((part) => part.getBoundingClientRect().top >= 0) ?? parts.at(-1);
  const anchor = control && isInView(control) ? control : firstPart;
  const { id } = anchor ?? {};
  const top = anchor?.getBoundingClientRect().top;
  change();
  const same = id ? document.getElementById(id) : anchor;
  if (same?.isConnected) scrollBy(0, same.getBoundingClientRect().top - top);
}

function show(fetched) {
  for (const { id } of document.querySelectorAll("details[open]")) fetched.getElementById(id)?.setAttribute("open", "");
  keepingPlace(() => {
    keepingFocus(() => update(document.getElementById("page"), fetched.getElementById("page")));
    for (const restore of afterUpdate) restore();
  });
  document.title = fetched.title;
}

async function fetchAndShow() {
  let answered = false;
  try {
    if (address.search !== location.search) history.replaceState(null, "", address);
    const response = await fetch(address, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    const html = await response.text();
    const fetched = html === lastHtml ? null : new DOMParser().parseFromString(html, "text/html");
    if (fetched?.getElementById("page")) {
      show(fetched);
      lastHtml = html;
    }
    answered = html === lastHtml;
  } catch {
    // The banner that is shown below tells the reader that the daemon does not answer.
  }
  document.getElementById("offline").hidden = answered;
}

// Update the page. One request runs at a time, and all the calls that come meanwhile share the next.
function refresh() {
  waiting ??= running.then(() => {
    waiting = null;
    running = fetchAndShow();
    return running;
  });
  return waiting;
}

async function refreshForever() {
  if (!document.hidden) await refresh();
  setTimeout(refreshForever, REFRESH_MS);
}

setTimeout(refreshForever, REFRESH_MS);
document.addEventListener("visibilitychange", () => document.hidden || refresh());
