// All calls to the service go through here. Paths are relative, since the service may be under a prefix.

export class Refusal extends Error {
  constructor(status, problem) {
    const detail = problem?.detail ?? (status ? `The service answered ${status}.` : "The service cannot be reached.");
    super(detail);
    Object.assign(this, { status, problem: problem ?? {} });
  }
}

function withQuery(path, query) {
  const pairs = Object.entries(query).flatMap(([name, value]) => [value].flat().map((each) => [name, each]));
  const text = new URLSearchParams(pairs.filter(([, value]) => value !== "" && value != null)).toString();
  return text ? `${path}?${text}` : path;
}

// This uses XMLHttpRequest, because fetch cannot tell how much of a file has been sent.
export function call(method, path, { query = {}, body, onProgress, asFile } = {}) {
  return new Promise((resolve, reject) => {
    const request = Object.assign(new XMLHttpRequest(), { responseType: "blob" });
    const document = async () => JSON.parse((await request.response.text()) || "null");
    const key = sessionStorage.getItem("key");
    request.open(method, withQuery(path, query));
    if (key) request.setRequestHeader("Authorization", `Bearer ${asBytes(key)}`);
    if (onProgress) request.upload.onprogress = ({ loaded, total }) => onProgress(loaded / total);
    request.onerror = () => reject(new Refusal(0));
    request.onload = async () => {
      if (request.status < 300) resolve(asFile ? request.response : document());
      else reject(new Refusal(request.status, await document().catch(() => null)));
    };
    request.send(body instanceof Blob ? body : body && JSON.stringify(body));
  });
}

const asBytes = (text) => String.fromCharCode(...new TextEncoder().encode(text));

export async function download(path, query, name) {
  const href = URL.createObjectURL(await call("GET", path, { query, asFile: true }));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

export const get = (path, query) => call("GET", path, { query });
