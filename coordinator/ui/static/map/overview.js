// The Map view: keeps the map and its figures up to date.

import { byId, setText } from "../page/dom.js";
import { bytes, sentence } from "../page/format.js";
import { announce, complain, reporting } from "../page/notices.js";
import { Poller } from "../page/poller.js";
import { admin } from "../requests/api.js";
import { LiveMap } from "./map.js";
import { Rates } from "./rates.js";
import * as summary from "./summary.js";

const LIVE_MS = 1000;
// The margin costs rank checks, so between changes of state it is asked for rarely.
const MARGIN_MS = 15_000;

export class Overview {
  #live = new Poller((signal) => this.#refresh(signal), LIVE_MS);
  #margin = new Poller((signal) => this.#refreshMargin(signal), MARGIN_MS);
  #map = new LiveMap(() => this.#live.now());
  #rates = new Rates();
  #onRefused;
  #situation = "";
  #history = "";
  #reads = "";
  #coordinators = "";
  #asked = false;

  /** `onRefused` is called when the token is no longer accepted. */
  constructor(onRefused) {
    this.#onRefused = onRefused;
    byId("repair").addEventListener("click", reporting(() => this.#repair()));
  }

  start() {
    this.#situation = "";
    this.#rates = new Rates();
    this.#live.start();
  }

  stop() {
    this.#live.stop();
    this.#margin.stop();
    showOffline(null);
  }

  async #refresh(signal) {
    let answers;
    try {
      const routes = ["status", "jobs", "traffic"];
      answers = await Promise.all(routes.map((route) => admin("GET", route, { signal })));
    } catch (error) {
      if (error.status === 401) this.#onRefused();
      else showOffline(error);
      if (error.status === 503) summary.showUnknownCatalog(error.message);
      return;
    }
    const [status, jobs, traffic] = answers;
    showOffline(null);
    summary.showHealth(status);
    summary.showWork(status, jobs, this.#asked);
    summary.showTraffic(traffic.totals);
    summary.showCatalog(status.catalog);
    const coordinators = JSON.stringify(status.coordinators);
    if (coordinators !== this.#coordinators) summary.showCoordinators(status.coordinators);
    this.#coordinators = coordinators;
    if (JSON.stringify(traffic.reads) !== this.#reads) summary.showReads(traffic.reads ?? []);
    this.#reads = JSON.stringify(traffic.reads);
    this.#map.show(status, this.#rates.update(traffic.flows, jobs.length > 0));

    const states = status.nodes.map((node) => node.state);
    const situation = [...states, status.healthy, status.missing_chunks > 0, jobs.length].join();
    if (situation !== this.#situation && !byId("map-view").hidden) {
      this.#situation = situation;
      byId("margin-card").ariaBusy = "true";
      this.#margin.start();
    }
  }

  async #refreshMargin(signal) {
    const situation = this.#situation;
    try {
      const repairs = await admin("GET", "repairs", { signal });
      if (JSON.stringify(repairs) !== this.#history) summary.showHistory(repairs);
      this.#history = JSON.stringify(repairs);
      summary.showMargin(await admin("GET", "margin", { signal }));
    } catch (error) {
      summary.showUnknownMargin(error.message);
    }
    byId("margin-card").ariaBusy = String(situation !== this.#situation);
  }

  async #repair() {
    if (this.#asked || byId("repair").ariaDisabled === "true") return;
    this.#asked = true;
    this.#live.now();
    try {
      const result = await admin("POST", "repair");
      const [rebuilt, moved] = [result.rebuilt_bytes, result.moved_bytes].map(bytes);
      const done = `rebuilt ${rebuilt}, moved ${moved} home`;
      const left = summary.shortfall(result);
      if (left) complain(`Repair ${done}, but left ${left}.`);
      else announce(`Repair finished: ${done}.`);
    } finally {
      this.#asked = false;
      this.#live.now();
      this.#margin.now();
    }
  }
}

function showOffline(error) {
  byId("offline").hidden = !error;
  byId("map-view").classList.toggle("stale", Boolean(error));
  if (error) setText(byId("offline"), `${sentence(error.message)} This is the last known state.`);
}
