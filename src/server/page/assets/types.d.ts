// What the API answers, and what the modules hand each other. Only the type checker reads this file.

import type { Route } from "./route.js";

export type Level = "info" | "warning" | "error";

export type Json =
  | { type: "object"; members: [string, Json][] }
  | { type: "array"; items: Json[] }
  | { type: "string" | "number" | "boolean" | "null"; text: string };

export interface Finding {
  rule: string;
  level: Level;
  path: string;
  value: string | null;
  message: string;
}

export interface ErrorRecord {
  id: string;
  instance?: string;
  time: string;
  received: string;
  source: string;
  service: string | null;
  contract: string | null;
  shape: string | null;
  category: string | null;
  subtype: string | null;
  code: string | null;
  message: string | null;
  hint: string | null;
  retryable: boolean | null;
  request_ids: string[];
  verdict: string;
  findings: Finding[];
  context: Record<string, string | number | string[]>;
  envelope: Json;
}

export interface Page {
  records: ErrorRecord[];
  next: string | null;
}

export interface Count {
  value: string | null;
  count: number;
}

export interface Bucket {
  start: string;
  categories: Record<string, number>;
}

export interface Overview {
  total: number;
  step_seconds: number;
  buckets: Bucket[];
  categories: Count[];
  subtypes: Count[];
  verdicts: Count[];
  services: Count[];
  contracts: Count[];
}

export interface Issue {
  key: string;
  service: string | null;
  contract: string | null;
  category: string | null;
  subtype: string | null;
  code: string | null;
  pattern: string | null;
  count: number;
  first_seen: string;
  last_seen: string;
  new: boolean;
  versions: string[];
  trend: [string, number][];
  examples: string[];
}

export interface IssueList {
  issues: Issue[];
  trend_start: string;
  step_seconds: number;
  steps: number;
}

export interface Group {
  key: string;
  service: string | null;
  contract: string | null;
  rule: string;
  level: Level;
  path: string;
  value: string | null;
  count: number;
  first_seen: string;
  last_seen: string;
  state: "firing" | "resolved" | "muted";
  resolution?: "quiet" | "declared" | "by_hand";
  muted_until: string | null;
  examples: string[];
  headline: string;
  message: string;
  next_step: string;
  trend: [string, number][];
  instances?: string[];
}

export interface Source {
  name: string;
  service: string | null;
  state: string;
  detail: string | null;
  read_bytes: number;
  lag_bytes: number;
  records: number;
  last_read: string | null;
}

export interface Delivery {
  name: string;
  kind: string;
  delivered: number;
  failed: number;
  dropped: number;
  pending: number;
  last_success: string | null;
  error: string | null;
}

export interface Status {
  version: string;
  instance: string;
  started: string;
  data_dir: string;
  fleet: boolean;
  store: {
    records: number;
    bytes: number;
    oldest: string | null;
    newest: string | null;
    last_sequence: number;
  };
  store_error: string | null;
  drift_groups: Record<string, number>;
  sources: Source[];
  deliveries: Delivery[];
  input_faults: Record<string, number>;
  contract_reloads: { error: string | null };
}

export type Child = Node | string | null | undefined | false | Child[];

/** What a view may ask of the page around it. */
export interface Shell {
  route: Route;
  /** Draws the view again from what it holds. */
  redraw(): void;
  /** Runs something that the user asked for, reports its failure, and redraws. */
  act(action: () => Promise<void>): void;
}

/** One screen. It lives until the address changes. */
export interface View {
  title: string;
  /** Asks errd, at first and then for each live update. */
  load(status: Status, signal: AbortSignal): Promise<void>;
  /** Called only after a `load` has succeeded. */
  render(status: Status): Child;
}
