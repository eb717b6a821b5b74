import { intervals } from './intervals.js';
import { lockDrop } from './lock-drop.js';
import { locks } from './locks.js';
import { migration } from './migration.js';
import { progress } from './progress.js';
import type { Study } from './study.js';
import { twoPass } from './two-pass.js';

export const STUDIES: readonly Study[] = [twoPass, lockDrop, progress, intervals, migration, locks];
