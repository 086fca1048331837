// Serves the built page to this computer alone, on PORT, or else on 8000 or any port that is free.

import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { PAGE } from "./places";

const HOST = "127.0.0.1";

const server = createServer((request, response) => {
  if (request.url?.split("?")[0] !== "/") response.writeHead(404).end();
  else response.writeHead(200, { "Content-Type": "text/html; charset=utf-8" }).end(readFileSync(PAGE));
});
server.once("error", (error) => {
  console.error(`${error.message}; trying another port`);
  server.listen(0, HOST);
});
server.on("listening", () => {
  const { port } = server.address() as AddressInfo;
  console.log(`The playground is at http://${HOST}:${port}/ until you press Ctrl-C.`);
});
server.listen(Number(process.env.PORT ?? 8000), HOST);
