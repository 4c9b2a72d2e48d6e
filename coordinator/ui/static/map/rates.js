// From the coordinator's running totals to the rates of repair traffic between nodes.

// Bytes are counted as each transfer ends, and a rate limit pauses between segments. So they come
// in bursts, and have to be averaged.
const BUSY_WINDOW_SECONDS = 15;
const IDLE_WINDOW_SECONDS = 3;
const STALE_SECONDS = 60;
const PURPOSES = ["repair", "move"];

export class Rates {
  #samples = [];

  /** Returns `[{source, target, amount}]` in bytes per second. `busy` says that a job runs. */
  update(flows, busy, seconds = performance.now() / 1000) {
    const sample = sampleOf(flows, seconds);
    const samples = this.#samples;
    const last = samples.at(-1);
    const restarted = last && sample.total < last.total;
    if (restarted || seconds - last?.seconds > STALE_SECONDS) samples.length = 0;
    samples.push(sample);

    const window = busy ? BUSY_WINDOW_SECONDS : IDLE_WINDOW_SECONDS;
    while (samples.length > 2 && seconds - samples[1].seconds >= window) samples.shift();
    const [first] = samples;
    if (first.total === sample.total) {
      if (!busy) this.#samples = [sample];
      return [];
    }
    return [...sample.sent].flatMap(([pair, size]) => {
      const [source, target] = pair.split(" ");
      const amount = (size - (first.sent.get(pair) ?? 0)) / (seconds - first.seconds);
      return amount > 0 ? [{ source, target, amount }] : [];
    });
  }
}

function sampleOf(flows, seconds) {
  const sent = new Map();
  let total = 0;
  for (const { purpose, source, target, bytes } of flows) {
    if (!PURPOSES.includes(purpose)) continue;
    const pair = `${source} ${target}`;
    sent.set(pair, (sent.get(pair) ?? 0) + bytes);
    total += bytes;
  }
  return { seconds, sent, total };
}
