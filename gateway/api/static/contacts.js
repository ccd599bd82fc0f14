// Says how a test message fared. The contact's row goes on showing it.

import { toast } from "./api.js";

document.addEventListener("submit", ({ target }) => "tests" in target.dataset && toast("Sending…"));
document.addEventListener("answered", ({ target, detail }) => "tests" in target.dataset && toast(detail.detail));
