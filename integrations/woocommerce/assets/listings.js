// This replaces the shop's own products by Shelfwise's offer, and reports when an offer is on the screen.

(() => {
  const { endpoint, needsConsent, cookie, consentCategory } = window.shelfwiseSettings;
  const TIMEOUT_MS = 2500;
  const COOKIE_SECONDS = 30 * 86400;
  const LISTS = "ul.products, .products:not(section), ul.wc-block-product-template, ul.wp-block-post-template";

  // Until there is consent, a new id is kept only in this page's memory.
  const randomId = () => [...crypto.getRandomValues(new Uint8Array(16))].map((byte) => byte.toString(16).padStart(2, "0")).join("");
  const storedId = () => document.cookie.match(new RegExp(`(?:^|; )${cookie}=([0-9a-f]{32})`))?.[1];
  const visitor = storedId() ?? randomId();
  const seen = [];
  let ownConsent = null;

  function hasConsent() {
    if (ownConsent !== null) return ownConsent;
    if (!window.wp_has_consent) return !needsConsent || Boolean(storedId());
    // The WP Consent API says yes for as long as no banner has told it which rules apply.
    const isUndecided = !window.wp_consent_type && !window.wp_fallback_consent_type;
    if (isUndecided && (needsConsent || window.consent_api?.waitfor_consent_hook)) return Boolean(storedId());
    return window.wp_has_consent(consentCategory);
  }

  function setCookie(seconds) {
    const secure = location.protocol === "https:" ? "; Secure" : "";
    document.cookie = `${cookie}=${seconds ? visitor : ""}; Max-Age=${seconds}; Path=/; SameSite=Lax${secure}`;
  }

  async function post(name, fields, signal) {
    const body = new URLSearchParams(fields);
    return (await fetch(endpoint.replace("%%endpoint%%", name), { method: "POST", body, signal, keepalive: !signal })).json();
  }

  // Without the cookie no order can be tied to a visit, so Shelfwise would learn it as one that bought nothing.
  function reportSeen() {
    if (!hasConsent()) return void (storedId() && setCookie(0));
    if (!seen.length) return;
    setCookie(COOKIE_SECONDS);
    if (storedId() !== visitor) return;
    for (const decision of seen.splice(0)) post("shelfwise_seen", { decision }).catch(() => {});
  }

  function whenOnScreen(node, decision) {
    const observer = new IntersectionObserver((entries) => {
      if (!entries.some((entry) => entry.isIntersecting)) return;
      observer.disconnect();
      seen.push(decision);
      reportSeen();
    }, { rootMargin: "0px 0px -10% 0px" });
    observer.observe(node);
  }

  async function showOffer(listing) {
    const own = listing.querySelector(LISTS);
    if (!own) return;
    // It keeps its space meanwhile, so that nothing moves and no product is seen only to vanish.
    own.style.visibility = "hidden";
    try {
      const fields = { listing: listing.dataset.shelfwise, signature: listing.dataset.signature, visitor, page: location.href };
      const { html, decision } = await post("shelfwise_offer", fields, AbortSignal.timeout(TIMEOUT_MS));
      const offer = html && document.createRange().createContextualFragment(html).firstElementChild;
      if (!offer) return;
      own.replaceWith(offer);
      if (decision) whenOnScreen(offer, decision);
    } catch {
      // The shop's own products stay.
    } finally {
      own.style.visibility = "";
    }
  }

  window.shelfwiseConsent = (isGiven) => {
    ownConsent = Boolean(isGiven);
    reportSeen();
  };
  for (const event of ["wp_listen_for_consent_change", "wp_consent_type_defined"]) document.addEventListener(event, reportSeen);

  // A banner's script may come after this one, so nothing is decided until all have run.
  function start() {
    reportSeen();
    document.querySelectorAll("[data-shelfwise]").forEach(showOffer);
  }
  if (document.readyState === "loading") document.addEventListener("DOMContentLoaded", start);
  else start();
})();
