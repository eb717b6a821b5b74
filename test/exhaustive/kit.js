import { expect } from 'vitest';
import { CUT_NAMES, UNBOUNDED } from '../../dist/shared/base/budget.js';
import { CONTROLLED_LATENCIES } from '../../dist/runner/options/options.js';
import { machineFor } from '../../dist/runner/program/machine.js';
import { bare, parsePrograms } from '../../dist/runner/program/parse.js';

export const WRITE_AGAINST_DONTNEED = `mmap 0 1 rw private
write 0 1 1
thread
  dev0 write 0 1 7
thread
  madvise 0 1 dontneed
join
`;

/** One pass over a program that is given as text, to its end whatever it finds. */
export async function pass(lab, text, { preemptions = UNBOUNDED, failures = 0, ...rest } = {}) {
  const program = bare(parsePrograms(text, 'test.hmm')[0]);
  const machine = { ...machineFor([program], {}, CONTROLLED_LATENCIES), instantSteps: true };
  const job = { program, machine, budget: { preemptions, failures }, keepGoing: true, wantsOutcomes: true, ...rest };
  const { outcomes, ends = [], caught, schedules, steps, cuts, hasOverflowed } = await lab.run('exhaust', job);
  // A C driver's memory is hashed by who has been at it, and in what order.
  const states = lab.c ? [] : ends;
  return {
    schedules,
    steps,
    hasOverflowed,
    cutBy: CUT_NAMES.filter((_, bit) => cuts & (1 << bit)),
    reached: [...outcomes, ...states, ...caught.map(({ finding }) => `finding: ${finding.title}`)].sort(),
  };
}

const STARTS = [
  '',
  'write 0 2 1',
  'write 0 2 1\ndev0 write 0 1 2',
  'dev0 read 0 2',
  'write 0 2 1\ndev0 migrate 0 1',
  'uffd 0 1',
  'write 0 2 1\nmadvise 0 1 pageout',
];
const ON_DEVICE = [
  'dev0 write P 1 V',
  'dev0 read-unlockable P 1',
  'dev0 snapshot P 1',
  'dev0 migrate P 1',
  'dev1 write P 1 V',
  'dev0 add P 1 1',
  'dev0 close',
];
const ON_CPU = [
  'write P 1 V',
  'read P 1',
  'add P 1 1',
  'madvise P 1 dontneed',
  'madvise P 1 pageout',
  'mprotect P 1 r',
  'munmap P 1',
  'kill',
  'terminate',
  'oom-reap',
];

/** Two pages, and two threads or now and then three. */
function tinyProgram(random) {
  const draw = (forms) =>
    random
      .pick(forms)
      .replace('P', random.chance(0.85) ? 0 : 1)
      .replace('V', 10 + random.below(90));
  const threads = [draw(ON_DEVICE), draw(random.chance(0.8) ? ON_CPU : ON_DEVICE)];
  if (random.chance(0.15)) threads.push(draw(ON_CPU));
  else if (random.chance(0.3)) threads[1] += `\n${draw(ON_CPU)}`;
  return [
    'mmap 0 2 rw private',
    random.pick(STARTS),
    ...threads.map((ops) => `thread\n${ops}`),
    'join',
    'read 0 1',
    'read 1 1',
  ].join('\n');
}

/** The two searches' results on the programs that the one with no reduction ends within `most` schedules. */
async function* comparisons(lab, random, { programs, most }) {
  for (let i = 0; i < programs; i++) {
    const text = tinyProgram(random);
    const budget = random.pick([
      {},
      { preemptions: 1, failures: 1 },
      { preemptions: 2 },
      { preemptions: 2, failures: 1 },
      { preemptions: 3 },
    ]);
    const plain = await pass(lab, text, { ...budget, reduces: false, schedules: most });
    yield {
      text,
      budget,
      plain,
      reduced: await pass(lab, text, { ...budget, reduces: true, schedules: plain.schedules }),
    };
  }
}

/** Outcomes, findings and the machine's last states. Where the plain search was cut short, the other must reach more. */
export async function expectSameReach(lab, random, size) {
  const totals = { compared: 0, saved: 0 };
  for await (const { text, budget, plain, reduced } of comparisons(lab, random, size)) {
    const about = `${JSON.stringify(budget)}\n${text}`;
    if (!plain.cutBy.includes('time')) expect(reduced.reached, about).toEqual(plain.reached);
    else if (!reduced.cutBy.includes('time'))
      expect(reduced.reached, about).toEqual(expect.arrayContaining(plain.reached));
    else continue;
    totals.compared++;
    totals.saved += plain.schedules - reduced.schedules;
  }
  return totals;
}
