// Starts the parts of the page, and shows what the link names.

import { urlOf } from "./api.js";
import { byId } from "./dom.js";
import { onLink, readLink } from "./link.js";
import { showList } from "./list.js";
import { offerLogin } from "./login.js";
import { watchStatus } from "./status.js";
import { showStream } from "./stream.js";

byId("example").textContent = `curl '${urlOf("samples", { stream: "boiler" })}' -d '[{"value": 71.5}]'`;
offerLogin();
await watchStatus();
onLink(() => {
  const { stream, search, view } = readLink();
  document.title = stream ? `${stream} · riffstore` : "riffstore";
  document.body.classList.toggle("has-stream", stream !== "");
  byId("welcome").hidden = stream !== "";
  showList(search, stream);
  showStream(stream, view);
});
