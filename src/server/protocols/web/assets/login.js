// The login dialog. What it takes lasts as long as the tab does.

import { request, switchLogin, urlOf } from "./api.js";
import { byId, say } from "./dom.js";

/** @type {(user: string, secret: string) => string} */
function authorizationOf(user, secret) {
  if (!user) return `Bearer ${secret.trim().replace(/[^ -~]/g, "?")}`;
  return `Basic ${btoa(String.fromCharCode(...new TextEncoder().encode(`${user}:${secret}`)))}`;
}

/** @param {Event} event */
async function logIn(event) {
  event.preventDefault();
  const authorization = authorizationOf(byId("login-user").value.trim(), byId("login-secret").value);
  say("login-problem", null);
  await request(urlOf("status", {}), undefined, authorization).then(
    () => switchLogin(authorization),
    (error) => say("login-problem", error.message),
  );
}

export function offerLogin() {
  byId("log-in").onclick = () => byId("login").showModal();
  byId("log-out").onclick = () => switchLogin(null);
  byId("login-cancel").onclick = () => byId("login").close();
  byId("login-form").onsubmit = logIn;
}
