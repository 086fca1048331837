// Calls ilocc off the page's thread.

import { type Job, MAX_OUTPUT, type Message } from "./messages";
import { call } from "./module";

/** Output is passed on no more often than this, so that a flood of it leaves the page time to breathe. */
const INTERVAL_MILLISECONDS = 100;

const post = (message: Message) => postMessage(message);

addEventListener("message", ({ data: job }: MessageEvent<Job>) => {
  const decoder = new TextDecoder();
  let [held, postedAt] = ["", -Infinity];
  const release = () => {
    // One character too many tells the page that some are missing.
    if (held) post({ output: held.slice(-MAX_OUTPUT - 1) });
    [held, postedAt] = ["", performance.now()];
  };
  const reply = call(job.module, job.request, {
    progress: (progress) => post({ progress }),
    output(bytes) {
      held += decoder.decode(bytes, { stream: true });
      if (held && performance.now() - postedAt > INTERVAL_MILLISECONDS) release();
    },
  });
  held += decoder.decode();
  release();
  post({ reply });
});
