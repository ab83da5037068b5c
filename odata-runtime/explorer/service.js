// Sends requests to the service. The credentials live in this module's memory, and go to the service root alone.

import { encoded, readable } from "./address.js";
import { parseJson } from "./json.js";

/**
 * @typedef {{address: string, method?: string, headers?: Record<string, string>, body?: any}} Request
 * @typedef {{status: number, statusText: string, ok: boolean, headers: Headers, blob: Blob, text?: string, json?: any,
 *   milliseconds: number}} Reply
 */

export const ROOT = location.origin + location.pathname.replace(/(\$|%24)explorer\/?$/, "");
/** Full metadata gives each entity's URL and available operations; IEEE754Compatible keeps every digit. */
const RICH = "application/json;odata.metadata=full;IEEE754Compatible=true";

/** @type {{header: string, user?: string} | undefined} */
let credentials;
let challenge = "";
/** The root as the service knows it, which behind a proxy is not the page's. */
let ownRoot = ROOT;
let askToSignIn = async () => false;

/** A request that has failed, with the service's error if it sent one. */
export class Failure extends Error {
  /** @param {Reply} reply */
  constructor(reply) {
    const error = reply.json?.error ?? {};
    super(error.message ?? `The service answered ${reply.status} ${reply.statusText}`);
    Object.assign(this, { reply, status: reply.status, code: error.code });
    this.faults = error.details?.length ? error.details : [{ message: this.message, target: error.target }];
  }
}

/** Learns how the service wants callers to sign in. @param {() => Promise<boolean>} ask is called on a 401 */
export async function connect(ask) {
  askToSignIn = ask;
  const response = await fetch(ROOT, { method: "HEAD", credentials: "omit", redirect: "manual" }).catch(() => {});
  challenge = response?.headers.get("WWW-Authenticate") ?? "";
}

/** Sends a request, and throws unless it succeeds. @param {Request} request @param {AbortSignal} [signal] */
export async function send(request, signal) {
  const rich = { ...request, headers: { Accept: `${RICH}, */*;q=0.1`, ...request.headers } };
  let reply = await exchange(rich, signal);
  if (reply.status === 401 && (await askToSignIn())) reply = await exchange(rich, signal);
  if (!reply.ok) throw new Failure(reply);
  return reply;
}

/** @param {Request} request @param {AbortSignal} [signal] @returns {Promise<Reply>} */
async function exchange(request, signal, authorization = credentials?.header) {
  const { url, method, headers, body } = prepared(request);
  if (authorization) headers.Authorization = authorization;
  // With cookies allowed, a Basic challenge would open the browser's own prompt, which remembers the password.
  const cookies = /\bbasic\b/i.test(`${challenge} ${authorization}`) ? "omit" : "same-origin";
  const started = performance.now();
  const unreachable = (error) => {
    throw signal?.aborted ? error : new Error("The service does not answer. Is it still running?");
  };
  const options = { method, headers, body, signal, credentials: cookies, mode: "same-origin", cache: "no-store" };
  const response = await fetch(url, options).catch(unreachable);
  const blob = await response.blob().catch(unreachable);
  const { status, statusText, ok } = response;
  const reply = { status, statusText, ok, headers: response.headers, blob, milliseconds: performance.now() - started };
  if (status === 401) challenge = response.headers.get("WWW-Authenticate") ?? "";
  // An export may be too long for a string.
  const isLongCsv = blob.type.startsWith("text/csv") && blob.size > 1e6;
  if (/^text\/|json|xml/.test(blob.type) && !isLongCsv) reply.text = await blob.text();
  if (blob.type.includes("json")) reply.json = jsonOrNothing(reply.text);
  ownRoot = /^(https?:.*?\/)\$metadata/.exec(reply.json?.["@odata.context"])?.[1] ?? ownRoot;
  return reply;
}

/** A stream may call itself JSON and not be. @param {string} text */
function jsonOrNothing(text) {
  try {
    return parseJson(text);
  } catch {
    return undefined;
  }
}

/** @param {Request} request */
function prepared({ address, method = "GET", headers, body }) {
  const url = ROOT + encoded(address);
  if (!new URL(url).href.startsWith(ROOT)) throw new Error("This address is outside the service.");
  const given = Object.fromEntries(Object.entries(headers ?? {}).filter(([, value]) => value));
  if (body === undefined) return { url, method, headers: given };
  const isFile = body instanceof Blob;
  given["Content-Type"] = isFile ? body.type || "application/octet-stream" : "application/json;IEEE754Compatible=true";
  return { url, method, headers: given, body: isFile ? body : JSON.stringify(body) };
}

/** The address of a link in a response, or of a pasted URL. @param {string} link */
export function addressOf(link) {
  const root = [ownRoot, ROOT].find((known) => link.startsWith(known));
  return readable(link.slice(root?.length ?? 0));
}

/** The request as a shell command, with a placeholder for the secret. @param {Request} request */
export function curl(request) {
  const { url, method, headers, body } = prepared(request);
  const quote = (text) => {
    const suitsDoubleQuotes = text.includes("'") && !/["!`\\]/.test(text);
    return suitsDoubleQuotes ? `"${text.replaceAll("$", "\\$")}"` : `'${text.replaceAll("'", "'\\''")}'`;
  };
  const words = ["curl", method !== "GET" && `-X ${method}`, quote(url)];
  if (credentials) words.push(credentials.user ? `-u ${quote(credentials.user)}` : '-H "Authorization: Bearer $TOKEN"');
  words.push(...Object.entries(headers).map(([name, value]) => `-H ${quote(`${name}: ${value}`)}`));
  if (body) words.push(body instanceof Blob ? `--data-binary ${quote(`@${body.name}`)}` : `--data-raw ${quote(body)}`);
  return words.filter(Boolean).join(" ");
}

/** Keeps the credentials unless the service refuses them. @param {{user?: string, secret: string}} given */
export async function signIn({ user, secret }) {
  const bytes = new TextEncoder().encode(`${user}:${secret}`);
  const header = user ? `Basic ${btoa(String.fromCharCode(...bytes))}` : `Bearer ${secret}`;
  const reply = await exchange({ address: "" }, undefined, header);
  if (reply.status === 401)
    throw new Error(`The service does not accept this ${user ? "name and password" : "token"}.`);
  credentials = { header, user };
}

/** @returns {{signedIn: boolean, user?: string, wantsToken: boolean}} */
export function session() {
  return { signedIn: Boolean(credentials), user: credentials?.user, wantsToken: /^bearer/i.test(challenge) };
}
