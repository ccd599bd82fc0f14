// An institution: oidc-provider on a free loopback port, with a page that takes anyone's word.
// Arguments: the folder where it is installed, and the one redirect URI. It prints its issuer.

import { generateKeyPairSync, randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { pathToFileURL } from "node:url";

const [folder, redirect] = process.argv.slice(2);
const { default: Provider } = await import(pathToFileURL(`${folder}/node_modules/oidc-provider/lib/index.js`));
const server = createServer().listen(0, "127.0.0.1");
await once(server, "listening");
const issuer = `http://localhost:${server.address().port}`; // another site than 127.0.0.1, to a browser

const provider = new Provider(issuer, {
  clients: [{ client_id: "moodwave", client_secret: "the client's secret", redirect_uris: [redirect] }],
  jwks: { keys: [generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey.export({ format: "jwk" })] },
  cookies: { keys: [randomUUID()] },
  acrValues: ["password", "mfa"],
  pkce: { required: () => true },
  features: { devInteractions: { enabled: false } },
  findAccount: (_, sub) => ({ accountId: sub, claims: () => ({ sub }) }),
});
const standard = provider.callback();

server.on("request", async (request, response) => {
  const { pathname, searchParams } = new URL(request.url, issuer);
  if (pathname === "/favicon.ico") return response.end();
  if (!pathname.startsWith("/interaction/")) return standard(request, response);
  const accountId = searchParams.get("who");
  if (accountId === null) {
    response.setHeader("Content-Type", "text/html");
    return response.end('<form><label>Staff id <input name="who"></label><button>Log in</button></form>');
  }
  if (!accountId) return provider.interactionFinished(request, response, { error: "access_denied" });
  const grant = new provider.Grant({ accountId, clientId: "moodwave" });
  grant.addOIDCScope("openid");
  const login = { accountId, acr: searchParams.get("acr") ?? "password" };
  await provider.interactionFinished(request, response, { login, consent: { grantId: await grant.save() } });
});
process.stdin.on("end", () => process.exit()).resume();
console.log(issuer);
