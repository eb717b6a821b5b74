// A machine of a few words that keeps the journal as the real one does. Its programs are so small that the walk can be
// compared with one that has no reduction on thousands of them.
import { i32 } from '../../dist/shared/arena/arena.js';
import { UNBOUNDED } from '../../dist/shared/base/budget.js';
import { Region } from '../../dist/shared/base/layout.js';
import { Ending, findState, Fork, forkAt, Journal, journal } from '../../dist/shared/watch/journal.js';
import { accessCount } from '../../dist/shared/watch/state.js';
import { Tree } from '../../dist/workers/exhaustive/tree.js';

const WORDS = 4;
/** An actor's word says what it waits for, if anything. */
const waitWordOf = (id) => 1 + WORDS + id;

/** What each does in one step, given a word. `m` is the machine, and `me.seen` all that the actor remembers. */
const STEPS = {
  load: (m, me, word) => (me.seen += m.read(word)),
  store: (m, me, word) => m.write(word, 1),
  clear: (m, me, word) => m.write(word, 0),
  skipIf: (m, me, word) => (me.next += m.read(word)),
  skipUnless: (m, me, word) => (me.next += 1 - m.read(word)),
  mayFail: (m, me, word) => m.fails(me) && m.write(word, 1),
  allocate: (m, me, word) => m.read(word) || (m.fails(me) && (me.seen += '!')),
  assert: (m, me, word) => m.read(word) && (m.finding = `finding at ${me.id}.${me.next}`),
  wait: (m, me, word) => m.read(word) || (m.write(waitWordOf(me.id), word), me.next++),
  wake(m, me, word) {
    m.write(word, 1);
    // As an rwsem does, it looks only at those that wait for it.
    for (const { id } of m.actors) if (m.memory[waitWordOf(id)] === word) m.write(waitWordOf(id), 0);
  },
};

class Toy {
  finding = undefined;

  constructor(threads, failures) {
    this.failures = failures;
    this.memory = new Array(waitWordOf(threads.length)).fill(0);
    this.actors = threads.map((steps, id) => ({ id, steps, next: 0, seen: '', chances: 0 }));
  }

  get state() {
    return this.memory.join('') + this.actors.map(({ next, seen }) => ` ${next}:${seen}`).join('');
  }

  get ready() {
    return this.actors.filter(({ id, steps, next }) => next < steps.length && this.memory[waitWordOf(id)] === 0);
  }

  read(word) {
    i32[Region.accesses + i32[accessCount]++] = word;
    return this.memory[word];
  }

  write(word, value) {
    i32[Region.accesses + i32[accessCount]++] = this.memory[word] === value ? word : -word;
    this.memory[word] = value;
  }

  fails(me) {
    const chance = me.chances++;
    return this.failures.some(([id, failing]) => id === me.id && failing === chance);
  }

  step(me) {
    const [name, word] = me.steps[me.next++];
    this.read(waitWordOf(me.id));
    STEPS[name](this, me, word);
  }
}

function noteFork(fields) {
  const at = forkAt(i32[journal + Journal.forks]++);
  for (const name in fields) i32[at + Fork[name]] = fields[name];
  i32[at + Fork.firstAccess] = i32[accessCount];
  return at;
}

/** Returns how the run ended, unless it came to a known state. */
function run(toy, { script, exhaustive: { from, budget } }, numberOf) {
  const turns = script.turns.flatMap(([id, steps]) => new Array(steps).fill(toy.actors[id]));
  i32[journal + Journal.forks] = i32[accessCount] = 0;
  i32[journal + Journal.ending] = Ending.finished;
  if (from === 0) noteFork({ step: 0, chosen: 0, ready: 1, current: 0, needed: 1, firstChance: 0, endChance: 0 });
  for (let step = 1, me, ready; !toy.finding && (ready = toy.ready).length > 0; step++) {
    const current = ready.includes(me) ? me.id : -1;
    me = turns[step - 1] ?? (current < 0 ? ready[0] : me);
    if (step < from) {
      toy.step(me);
      continue;
    }
    const state = numberOf(toy.state);
    i32[journal + Journal.note] = step > from ? findState(state, 0, current, budget.preemptions, budget.failures) : -1;
    if (i32[journal + Journal.note] >= 0) return void (i32[journal + Journal.ending] = Ending.known);
    const mask = ready.reduce((bits, { id }) => bits | (1 << id), 0);
    const needed = ready.length > 1 ? 0 : mask;
    const at = noteFork({ step, chosen: me.id, ready: mask, current, needed, state, firstChance: me.chances });
    toy.step(me);
    i32[at + Fork.endChance] = me.chances;
  }
  return toy.finding ?? toy.state;
}

/** Threads are parted by bars, and a step is a name and a word: `load1 store2 | store1`. */
const parse = (text) =>
  text.split(' | ').map((thread) => thread.split(' ').map((step) => [step.slice(0, -1), Number(step.at(-1))]));

/** All the ends that the walk comes to. */
export function walkToy(text, { preemptions = UNBOUNDED, failures = 0 }) {
  const [threads, tree, numbers, ends] = [parse(text), new Tree({ preemptions, failures }), new Map(), new Set()];
  const numberOf = (state) => numbers.get(state) ?? numbers.set(state, 8 * numbers.size).get(state);
  for (const plan of tree.walk()) {
    const toy = new Toy(threads, plan.script.failures);
    ends.add(run(toy, plan, numberOf));
    tree.absorb(toy.finding === undefined ? undefined : 'warning');
  }
  ends.delete(undefined);
  return [...ends].sort();
}

/** All the ends that there are within the budget, found without the walk. */
export function endsOfToy(text, { preemptions = Infinity, failures = 0 }) {
  const [threads, visited, ends] = [parse(text), new Set(), new Set()];
  function visit(toy, last, preemptions, failures) {
    const { ready, state, finding } = toy;
    if (finding || ready.length === 0) return ends.add(finding ?? state);
    if (visited.size === visited.add(`${state} ${last} ${preemptions} ${failures}`).size) return;
    for (const { id, chances } of ready) {
      const left = preemptions - Number(id !== last && ready.includes(toy.actors[last]));
      for (let failing = 0; left >= 0 && failing <= Math.min(1, failures); failing++) {
        const after = new Toy([], failing ? [[id, chances]] : []);
        [after.memory, after.actors] = [[...toy.memory], toy.actors.map((actor) => ({ ...actor }))];
        i32[accessCount] = 0;
        after.step(after.actors[id]);
        visit(after, id, left, failures - failing);
        if (after.actors[id].chances === chances) break;
      }
    }
  }
  visit(new Toy(threads, []), -1, preemptions, failures);
  return [...ends].sort();
}

export function drawToy(random) {
  const names = Object.keys(STEPS).filter((name) => random.chance(name === 'assert' ? 0.2 : 0.6));
  const step = () => random.pick(['store', ...names]) + (1 + random.below(WORDS));
  const thread = () => Array.from({ length: 1 + random.below(4) }, step).join(' ');
  return [
    Array.from({ length: random.pick([2, 3, 3, 3, 4]) }, thread).join(' | '),
    { preemptions: random.pick([0, 1, 1, 2, 3, undefined]), failures: random.below(3) },
  ];
}
