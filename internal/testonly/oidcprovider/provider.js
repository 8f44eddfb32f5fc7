// Runs oidc-provider on loopback, and prints its issuer. It ends with its standard input.
// Usage: node provider.js SETTINGS.json. The accounts there are read anew for each request.
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import Provider from "oidc-provider";

const settings = () => JSON.parse(readFileSync(process.argv[2], "utf8"));
const { client_id, client_secret, redirect_url, userinfo_only } = settings();

const server = createServer().listen(0, "127.0.0.1", () => {
  // The pages under test are at 127.0.0.1, so a browser takes this for another site.
  const issuer = `http://localhost:${server.address().port}`;
  const provider = new Provider(issuer, {
    clients: [{ client_id, client_secret, redirect_uris: [redirect_url] }],
    claims: { openid: ["sub"], email: ["email", "email_verified"], profile: ["name"], groups: ["groups"] },
    conformIdTokenClaims: userinfo_only,
    pkce: { required: () => true },
    findAccount: (_, sub) => ({ accountId: sub, claims: () => ({ sub, ...settings().accounts[sub] }) }),
  });
  server.on("request", provider.callback());
  console.log(`issuer ${issuer}`);
});

process.stdin.on("end", () => process.exit()).resume();
