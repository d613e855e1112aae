// Calls of the JSON API, with the login if there is one.

const LOGIN_KEY = "riffstore-authorization";

export class ApiError extends Error {
  /**
   * @param {number} status 0 if there was no answer.
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const hasLogin = () => sessionStorage.getItem(LOGIN_KEY) !== null;

/**
 * Starts the page afresh, so that nothing stays on it that another login has read.
 * @param {string | null} authorization
 */
export function switchLogin(authorization) {
  if (authorization) sessionStorage.setItem(LOGIN_KEY, authorization);
  else sessionStorage.removeItem(LOGIN_KEY);
  location.reload();
}

/**
 * Relative to the page, so that a proxy can serve both under any path.
 * @type {(resource: string, parameters: Record<string, string>) => URL}
 */
export const urlOf = (resource, parameters) =>
  new URL(`api/v1/${resource}?${new URLSearchParams(parameters)}`, location.href);

/**
 * A successful response, or else an ApiError.
 * @param {URL} url
 * @param {AbortSignal} [signal]
 * @param {string | null} [authorization]
 */
export async function request(url, signal, authorization = sessionStorage.getItem(LOGIN_KEY)) {
  const response = await fetch(url, { signal, headers: authorization ? { authorization } : {} }).catch(() => {
    throw new ApiError(0, "The server does not answer.");
  });
  if (response.ok) return response;
  const text = await response.text();
  const isJson = response.headers.get("content-type") === "application/json";
  throw new ApiError(
    response.status,
    isJson ? JSON.parse(text).error : text.trim().slice(0, 300) || `Error ${response.status}`,
  );
}

/** @type {(resource: string, parameters: Record<string, string>, signal?: AbortSignal) => Promise<any>} */
export const get = async (resource, parameters, signal) => (await request(urlOf(resource, parameters), signal)).json();

/**
 * Asks now, and again some time after each answer while the page is visible, until `signal` aborts.
 * @param {{resource: string, parameters: Record<string, string>, pauseMs: number, signal?: AbortSignal}} question
 * @param {(reply: any) => void} onReply
 * @param {(error: ApiError) => void} onError
 */
export async function poll({ resource, parameters, pauseMs, signal }, onReply, onError) {
  while (!signal?.aborted) {
    const outcome = await get(resource, parameters, signal).then(
      (reply) => ({ reply, error: null }),
      (error) => ({ reply: null, error }),
    );
    if (signal?.aborted) return;
    if (outcome.error) onError(outcome.error);
    else onReply(outcome.reply);
    // Each refusal is a line in the server's log.
    await new Promise((resume) => setTimeout(resume, outcome.error ? Math.max(pauseMs, 5000) : pauseMs));
    if (document.hidden)
      await new Promise((resume) => document.addEventListener("visibilitychange", resume, { once: true }));
  }
}
