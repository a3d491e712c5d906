// Bring the page up to date in place, which keeps the reader's focus, scrolling, typing and selection.
let last = null;

function update(old, fresh) {
  if (old.nodeName !== fresh.nodeName) return old.replaceWith(fresh);
  if (old.isEqualNode(fresh)) return;
  if (old.nodeType !== Node.ELEMENT_NODE) return void (old.nodeValue = fresh.nodeValue);
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  const olds = [...old.childNodes];
  const freshes = [...fresh.childNodes];
  freshes.forEach((child, at) => (olds[at] ? update(olds[at], child) : old.append(child)));
  olds.slice(freshes.length).forEach((child) => child.remove());
}

// A storm's link can move to another row, and the focus goes with it.
function keepingFocus(change) {
  const focused = document.activeElement;
  const [id, target, within] = [focused.id, focused.getAttribute("href"), focused.closest("[id]")?.id];
  change();
  const links = document.getElementById(within)?.querySelectorAll("a") ?? [];
  const same = target && focused.isConnected && focused.getAttribute("href") === target;
  const heir = id ? document.getElementById(id) : [...links].find((link) => link.getAttribute("href") === target);
  if (!same && heir !== document.activeElement) heir?.focus({ preventScroll: true });
}

async function refresh() {
  if (!document.hidden) {
    let page = null;
    try {
      const answer = await fetch(location.href, { signal: AbortSignal.timeout(15000) });
      const text = await answer.text();
      const fresh = new DOMParser().parseFromString(text, "text/html");
      page = fresh.getElementById("page");
      if (page && text !== last) {
        keepingFocus(() => update(document.getElementById("page"), page));
        document.title = fresh.title;
        last = text;
      }
    } catch {
      // The banner below says it.
    }
    document.getElementById("offline").hidden = page !== null;
  }
  setTimeout(refresh, 5000);
}

setTimeout(refresh, 5000);
