// Swap in the fresh page, which keeps the reader's place. Say so when the daemon is gone.
let last = null;

async function refresh() {
  if (!document.hidden) {
    let page = null;
    try {
      const answer = await fetch(location.href, { signal: AbortSignal.timeout(15000) });
      const text = await answer.text();
      page = new DOMParser().parseFromString(text, "text/html").getElementById("page");
      if (page && text !== last && getSelection().isCollapsed) {
        document.getElementById("page").replaceWith(page);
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
