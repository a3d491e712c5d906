// Bring the page up to date in place, which keeps the reader's focus, scrolling, typing and selection.
const REFRESH_MS = 5000;
const TIMEOUT_MS = 15000;
let lastHtml = null;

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
    // A briefing that the reader has unfolded stays open.
    if (!fetched.hasAttribute(name) && name !== "open") current.removeAttribute(name);
  }
  for (const { name, value } of fetched.attributes) {
    if (current.getAttribute(name) !== value) current.setAttribute(name, value);
  }
  const currentChildren = [...current.childNodes];
  const fetchedChildren = [...fetched.childNodes];
  for (const [index, child] of fetchedChildren.entries()) {
    if (index < currentChildren.length) update(currentChildren[index], child);
    else current.append(child);
  }
  for (const child of currentChildren.slice(fetchedChildren.length)) child.remove();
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

async function refresh() {
  if (!document.hidden) {
    let page = null;
    try {
      const response = await fetch(location.href, { signal: AbortSignal.timeout(TIMEOUT_MS) });
      const html = await response.text();
      const fetched = new DOMParser().parseFromString(html, "text/html");
      page = fetched.getElementById("page");
      if (page && html !== lastHtml) {
        keepingFocus(() => update(document.getElementById("page"), page));
        document.title = fetched.title;
        lastHtml = html;
      }
    } catch {
      // The banner that is shown below tells the reader that the daemon does not answer.
    }
    document.getElementById("offline").hidden = page !== null;
  }
  setTimeout(refresh, REFRESH_MS);
}

setTimeout(refresh, REFRESH_MS);
