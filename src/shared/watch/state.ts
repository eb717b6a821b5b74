// What exhaustive search knows of a run: a hash of its memory, a hash of all that each actor has learnt, and the words
// that each step touched. An actor's code is deterministic, so what it has learnt stands for its stack and variables.
import { cpu } from '../actor/cpu.js';
import { i32, ledgerWords, staticWords, zeroWords } from '../arena/arena.js';
import { isLoading } from '../arena/labels.js';
import { Actor, Control, Limit, Region } from '../base/layout.js';
import { scramble } from '../base/random.js';

/** True in the second build of the machine, in which every access to shared memory comes through this floor. */
export const WATCHED = import.meta.url.endsWith('/watched.js');

export const enum Watch {
  off,
  hashing,
  /** Accesses are listed too. */
  listing,
}

export const watching = ledgerWords(8);
/** Each hash has two words. */
export const memoryHash = watching + 2;
/** The mind of the actor whose step this is. */
const runningMind = watching + 4;
export const accessCount = watching + 5;
const minds = ledgerWords(2 * Limit.actors);

/** An actor's other words are the scheduler's, or are judged at each fork, where it is known which of them are in use. */
const ACTOR_STATE = new Uint8Array(Actor.WORDS)
  .fill(1, Actor.state, Actor.booted)
  .fill(1, Actor.operation, Actor.held)
  .fill(0, Actor.gate, Actor.gate + 1)
  .fill(0, Actor.vmaCache, Actor.vmaCacheStamp + 1);
for (const field of [Actor.rcuEpoch, Actor.busy, Actor.folioLocks]) ACTOR_STATE[field] = 1;

function isState(word: number): boolean {
  if (word >= (Region.heap as number)) return word < (Region.probeRuns as number);
  if (word >= (Region.statics as number)) return word < (Region.ledger as number);
  if (word >= (Region.actors as number)) return ACTOR_STATE[word & (Actor.WORDS - 1)] !== 0;
  return word === (Control.actorCount as number);
}

export const mindOf = (id: number): number => minds + 2 * id;

export function giveStepTo(id: number): void {
  i32[runningMind] = mindOf(id);
}

export function stir(hash: number, first: number, second: number): void {
  const low = Math.imul(i32[hash] ^ first, 0x9e3779b1) + second;
  const high = Math.imul(i32[hash + 1] + second, 0x85ebca6b) ^ first;
  i32[hash] = low ^ (low >>> 15) ^ high;
  i32[hash + 1] = ((high << 13) | (high >>> 19)) + 0x632be5ab;
}

export function learn(first: number, second: number): void {
  stir(i32[runningMind], first, second);
}

/** Neighbours in a page table, or in a frame, count as one: the lists stay short, and at worst too much conflicts. */
function cellOf(word: number): number {
  if (word < (Region.tables as number)) return word;
  return word < (Region.frames as number) ? word & -16 : word & -32;
}

/** A write is listed as its negative. */
function list(access: number): void {
  const count = i32[accessCount];
  if (count === (Limit.accesses as number) || (count > 0 && i32[Region.accesses + count - 1] === access)) return;
  i32[Region.accesses + i32[accessCount]++] = access;
}

/** Begins a step's part of the list, which is never merged with the last one's. */
export function cutAccessList(): number {
  list(0);
  return i32[accessCount];
}

/** For a word whose value only goes back into that word. */
export function touched(word: number): void {
  if (i32[watching] === (Watch.listing as number) && isState(word)) list(cellOf(word));
}

export function touchedAll(start: number, end: number): void {
  if (i32[watching] !== (Watch.listing as number)) return;
  for (let word = start; word < end; word = word < (Region.tables as number) ? word + 1 : (word | 15) + 1)
    touched(word);
}

/** The first word of a stretch that is not 0, or its end. The caller learns nothing of that word's value. */
export function firstNonZero(start: number, end: number): number {
  let word = start;
  while (word < end && i32[word] === 0) word++;
  if (!WATCHED || i32[watching] === (Watch.off as number)) return word;
  learn(start, word);
  touchedAll(start, Math.min(word + 1, end));
  return word;
}

/** Returns `word`. */
export function readWord(word: number): number {
  const watch: Watch = i32[watching];
  if (watch === Watch.off || !isState(word)) return word;
  learn(word, i32[word]);
  if (watch === Watch.listing) list(cellOf(word));
  return word;
}

const lowShare = (word: number, value: number): number => scramble(Math.imul(word, 0x9e3779b1) ^ value) | 0;

/** The hash is a sum over the words that are not 0. */
function addToHash(word: number, value: number, sign: number): void {
  const low = lowShare(word, value);
  i32[memoryHash] += Math.imul(sign, low);
  i32[memoryHash + 1] += Math.imul(sign, scramble((low + Math.imul(word, 0x2545f491)) | 0));
}

/** Call after the store. One that changed nothing depends on others only as a read does. */
export function wrote(word: number, old: number): void {
  const value = i32[word];
  if (value === old) return touched(word);
  soil(word);
  const watch: Watch = i32[watching];
  if (watch === Watch.off || !isState(word)) return;
  if (value !== 0) addToHash(word, value, 1);
  if (old !== 0) addToHash(word, old, -1);
  if (watch === Watch.listing) list(-cellOf(word));
}

/** A hash of who has been at a C driver's memory, in what order and knowing what. It stands for all that is in there. */
export const foreignMemory = staticWords(2);

/** For any use of that memory: its accesses are not seen one by one, so each may depend on all the others. */
export function touchForeignMemory(): void {
  // A thread may load while another has the turn.
  if (i32[watching] === (Watch.off as number) || isLoading()) return;
  const [low, high] = [i32[readWord(foreignMemory)], i32[readWord(foreignMemory + 1)]];
  stir(foreignMemory, i32[i32[runningMind]], i32[i32[runningMind] + 1]);
  wrote(foreignMemory, low);
  wrote(foreignMemory + 1, high);
}

/**
 * For work that a pool or a thread does only once, and that changes nothing in the arena. If it were seen, a search's
 * course would depend on what its machine had run before.
 */
export function withoutWatching<T>(work: () => T): T {
  const watch = i32[watching];
  i32[watching] = Watch.off;
  const result = work();
  i32[watching] = watch;
  return result;
}

const shareOf = (word: number): number => (i32[word] === 0 ? 0 : lowShare(word, i32[word]));

/** One half of the hash as it would be if these two pairs of words had never changed from 0. */
export function memoryHashWithout(first: number, second: number): number {
  return (i32[memoryHash] - shareOf(first) - shareOf(first + 1) - shareOf(second) - shareOf(second + 1)) | 0;
}

/** Clears memory that has just been allocated. As nobody else writes there, a word that is 0 already is no access. */
export function clearFresh(start: number, end: number): void {
  if (!WATCHED) return zeroWords(start, end);
  for (let word = start; word < end; word++) {
    const old = i32[word];
    if (old === 0) continue;
    i32[word] = 0;
    wrote(word, old);
  }
}

const BLOCK_BITS = 8;
const BLOCKS = (Region.probeRuns - Region.heap) >> BLOCK_BITS;
const SOILED_COUNT = Region.soiled + BLOCKS;

function soil(word: number): void {
  const block = (word - Region.heap) >> BLOCK_BITS;
  if (block < 0 || block >= BLOCKS || i32[Region.soiled + block] !== 0) return;
  i32[Region.soiled + block] = 1;
  i32[SOILED_COUNT + ++i32[SOILED_COUNT]] = block;
}

/** The hash is of changes, so every run must start from the same memory, whatever earlier ones left in it. */
export function wipeMemory(): void {
  for (; i32[SOILED_COUNT] > 0; i32[SOILED_COUNT]--) {
    const block = i32[SOILED_COUNT + i32[SOILED_COUNT]];
    i32[Region.soiled + block] = 0;
    zeroWords(Region.heap + (block << BLOCK_BITS), Region.heap + ((block + 1) << BLOCK_BITS));
  }
}

const fraction = new Float64Array(1);
const halves = new Int32Array(fraction.buffer);

function learnResult(result: unknown): void {
  if (typeof result === 'string') {
    for (let i = 0; i < result.length; i++) learn(result.charCodeAt(i), i);
    return learn(-1, result.length);
  }
  if (typeof result === 'number') {
    fraction[0] = result;
    return learn(halves[0], halves[1]);
  }
  if (result === undefined || result === null || typeof result === 'boolean')
    return learn(-2, [undefined, null, false, true].indexOf(result));
  if (typeof result === 'object' && '$ref' in result) return learn(-3, result.$ref as number);
  throw new Error('an opaque function may return only a primitive or a struct');
}

/** For an actor that has no variables left but constants: runs that differed in how it got here can meet again. */
export function forgetPast(): void {
  if (WATCHED) i32.fill(0, mindOf(cpu.id), mindOf(cpu.id) + 2);
}

const bequests = staticWords(2);

/** Keeps what this actor has learnt in the state, for results that leave the machine. */
export function bequeathMind(): void {
  for (let half = 0; WATCHED && half < 2; half++) {
    const old = i32[bequests + half];
    i32[bequests + half] += mindWord(half);
    wrote(bequests + half, old);
  }
}

export const mindWord = (half: number): number => i32[mindOf(cpu.id) + half];

/**
 * Ends each function tagged opaque: one that leaves its caller nothing but its result, having changed no JavaScript
 * object that outlives it. Its caller then knows no more than that, so runs that differed only inside it meet again.
 * `low` and `high` are the actor's mind as it came in.
 */
export function leaveOpaque<T>(low: number, high: number, result: T): T {
  if (i32[watching] === (Watch.off as number)) return result;
  i32[mindOf(cpu.id)] = low;
  i32[mindOf(cpu.id) + 1] = high;
  learnResult(result);
  return result;
}
