// Code other than a program that runs on the machine's threads: for tests of the primitives, and for benchmarks.
import { i32, staticWords } from '../../shared/arena/arena.js';
import { Board } from '../../shared/arena/text.js';
import type { Struct } from '../../shared/memory/layouts.js';
import { derefOrNull } from '../../shared/memory/views.js';
import { defineRole, join, spawn } from '../../shared/sched/actors.js';
import { type Process, withFirstProcess } from './process.js';

/** A module exports these by name. Every thread loads it, so it may define structs and callbacks. */
export interface Scenario<State extends Struct | null = Struct | null, Params = never, Result = unknown> {
  /** How many actors run `thread` at once. */
  threads(params: Params): number;
  /** Runs first, alone. What it allocates, `finish` must free. */
  setup?(params: Params, process: Process): State;
  thread(state: State, index: number, params: Params, process: Process): void;
  /** Runs last, alone. Its result goes back to the main thread. */
  finish?(state: State, params: Params, process: Process): Result;
}

export interface ScenarioCall {
  scenario: string;
  params?: unknown;
}

const scenarios = new Map<string, Scenario<Struct | null, unknown>>();
const callBoard = new Board<ScenarioCall>(1 << 20);
const group = staticWords(3);
const sharedState = group + 1;
const sharedProcess = group + 2;

export function addScenarios(module: object): void {
  for (const [name, scenario] of Object.entries(module))
    scenarios.set(name, scenario as Scenario<Struct | null, unknown>);
}

function find(name: string): Scenario<Struct | null, unknown> {
  const scenario = scenarios.get(name);
  if (!scenario) throw new Error(`there is no scenario ${name}`);
  return scenario;
}

const MEMBER = defineRole('actor', (index) => {
  const { scenario, params } = callBoard.read();
  find(scenario).thread(
    derefOrNull(i32[sharedState]),
    index,
    params,
    derefOrNull<Process>(i32[sharedProcess]) as Process,
  );
});

/** The main actor is thread 0. */
export function runScenario(call: ScenarioCall): unknown {
  const scenario = find(call.scenario);
  const { params } = call;
  let result: unknown;
  callBoard.post(call);
  withFirstProcess((process) => {
    const state = scenario.setup?.(params, process) ?? null;
    i32[sharedState] = state?.$ref ?? 0;
    i32[sharedProcess] = process.$ref;
    for (let index = 1; index < scenario.threads(params); index++) spawn(MEMBER, index, 0, group);
    scenario.thread(state, 0, params, process);
    join(group);
    result = scenario.finish?.(state, params, process);
  });
  return result;
}
