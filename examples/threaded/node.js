#!/usr/bin/env node
// The broadcast node of node.py, in JavaScript. Its writes go through Node's pool of threads.

const fs = require("node:fs");
const readline = require("node:readline");

/** @typedef {{type: string, msg_id?: number, node_ids: string[], message: number, messages: number[]}} Body */

const name = process.env.FAULTLINE_NODE;
const saved = `${process.env.FAULTLINE_DATA_DIR}/messages`;
const messages = new Set(fs.readFileSync(saved, { encoding: "utf8", flag: "a+" }).split("\n").filter(Boolean).map(Number));
/** @type {Map<string, Set<number>>} */
const unacknowledged = new Map();

/** @type {(dest: string, body: object) => void} */
const send = (dest, body) => console.log(JSON.stringify({ src: name, dest, body }));

/** @type {(peer: string, pending: Set<number>) => void} */
function gossip(peer, pending) {
  if (pending.size > 0) send(peer, { type: "gossip", messages: [...pending] });
  setTimeout(gossip, 100 + 200 * Math.random(), peer, pending);
}

/** @type {(message: number) => Promise<void>} */
async function learn(message) {
  if (messages.has(message)) return;
  await fs.promises.appendFile(saved, `${message}\n`);
  console.error(`${performance.now()} learned ${message}`);
  messages.add(message);
  for (const pending of unacknowledged.values()) pending.add(message);
}

/** @type {(request: {src: string, body: Body}) => Promise<void>} */
async function handle({ src, body }) {
  switch (body.type) {
    case "init":
      for (const peer of body.node_ids.filter((id) => id !== name)) {
        const pending = new Set(messages);
        unacknowledged.set(peer, pending);
        gossip(peer, pending);
      }
      break;
    case "broadcast":
      await learn(body.message);
      break;
    case "gossip":
      await Promise.all(body.messages.map(learn));
      send(src, { type: "heard", messages: body.messages });
      break;
    case "heard":
      for (const message of body.messages) unacknowledged.get(src)?.delete(message);
  }
  if (body.msg_id !== undefined) {
    send(src, { type: `${body.type}_ok`, in_reply_to: body.msg_id, ...(body.type === "read" && { messages: [...messages] }) });
  }
}

readline.createInterface({ input: process.stdin }).on("line", (line) => handle(JSON.parse(line)));
