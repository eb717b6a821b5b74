// Samples the schedules of some programs, in parts that run side by side. A part starts with the leads of the first half
// of its program's earlier parts, so what comes of it does not depend on the number of machines.
import type { MachineSettings } from '../../shared/base/settings.js';
import type { StrategyName } from '../../shared/base/strategy-names.js';
import type { Exploration } from '../../workers/jobs/explore.js';
import { OrderBook } from '../../workers/program/lessons.js';
import { countThreads, type Program } from '../../workers/program/vocabulary.js';
import { type Catch, catchOfCycle } from '../../workers/search/catch.js';
import { joinLeads, type LeadBook } from '../../workers/search/leads.js';
import type { Crew } from '../lab/crew.js';
import { inOrder } from '../lab/in-order.js';
import type { Lab } from '../lab/lab.js';

export interface SamplingPlan {
  programs: readonly Program[];
  machine: MachineSettings;
  strategy: StrategyName;
  seed: number;
  /** For each program with threads. */
  schedules: number;
  signal?: AbortSignal;
}

export interface Sample extends Pick<Exploration, 'results' | 'outcomes'> {
  /** Of its program. */
  index: number;
  /** Whether that has now had all its schedules. */
  isLast: boolean;
  caught: Catch[];
  /** If something was caught, it is free until the next sample is asked for. */
  lab: Lab;
}

/** One program's way through its schedules. */
interface Course {
  index: number;
  schedules: number;
  begun: number;
  done: number;
  /** Schedules. Ctrl-C can cut a part short after a later one has ended. */
  ran: number;
  /** By how many parts have gone into them. */
  leads: Map<number, LeadBook>;
  hasFinding: boolean;
}

interface Part {
  course: Course;
  first: number;
  schedules: number;
  leads: LeadBook;
}

const PART_SCHEDULES = 2000;
const LONGEST_LAG = 64;

const partsKnownTo = (part: number): number => Math.max(part >> 1, part - LONGEST_LAG);

function nextPart(course: Course): Part | undefined {
  const leads = course.leads.get(partsKnownTo(course.begun));
  if (!leads) return undefined;
  course.leads.delete(partsKnownTo(course.begun) - 1);
  const first = PART_SCHEDULES * course.begun++;
  return { course, first, schedules: Math.min(PART_SCHEDULES, course.schedules - first), leads };
}

/** In order. A finding ends its program's sampling; a cycle of lock orders between runs does not. */
export async function* samples(crew: Crew, plan: SamplingPlan): AsyncGenerator<Sample> {
  const { programs, machine, strategy, seed, signal } = plan;
  const book = new OrderBook();
  let latest: Course | undefined;

  function next(): Part | undefined {
    if (signal?.aborted) return undefined;
    if (latest && !latest.hasFinding && PART_SCHEDULES * latest.begun < latest.schedules) return nextPart(latest);
    const index = (latest?.index ?? -1) + 1;
    if (index === programs.length) return undefined;
    const schedules = countThreads(programs[index]) > 1 ? plan.schedules : 1;
    latest = { index, schedules, begun: 0, done: 0, ran: 0, leads: new Map([[0, new Map()]]), hasFinding: false };
    return nextPart(latest);
  }

  const explored = inOrder<Part, Exploration>(crew, {
    next,
    run: (lab, { course, ...part }) =>
      lab.run('explore', {
        ...part,
        subject: programs[course.index],
        machine,
        strategy,
        seed,
        schedules: course.hasFinding ? 0 : part.schedules,
      }),
    needsLab: ({ finding, orders }) => finding !== undefined || orders.some((order) => !book.knows(order)),
  });
  for await (const { task, result, lab, discard } of explored) {
    const { course } = task;
    const { index } = course;
    const { finding, schedule, results, outcomes } = result;
    if (course.hasFinding) {
      discard();
      continue;
    }
    course.hasFinding = finding !== undefined;
    const sofar = course.leads.get(course.done) as LeadBook;
    course.leads.set(++course.done, joinLeads(sofar, task.leads, result.leads));
    const caught = book.learnAll(result.orders).map((cycle) => catchOfCycle(cycle) as Catch);
    if (finding && schedule) caught.push({ finding, program: programs[index], schedule });
    course.ran += result.schedules;
    const isLast = course.ran === course.schedules;
    if (result.schedules > 0) yield { index, isLast, results, outcomes, caught, lab };
  }
}
