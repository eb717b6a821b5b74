// All that the runtime may call.
import { accessImports } from './accesses.js';
import { hardwareImports } from './hardware.js';
import { heapImports } from './heap.js';
import type { Imports } from './instance.js';
import { lockImports } from './locks.js';
import { migrationImports } from './migration.js';
import { mmImports } from './mm.js';
import { notifierImports } from './notifiers.js';
import { pageImports } from './pages.js';
import { rcuImports } from './rcu.js';
import { reportImports } from './reports.js';
import { taskImports } from './task.js';

export const IMPORTS: Imports = {
  ...accessImports,
  ...hardwareImports,
  ...heapImports,
  ...lockImports,
  ...migrationImports,
  ...mmImports,
  ...notifierImports,
  ...pageImports,
  ...rcuImports,
  ...reportImports,
  ...taskImports,
};
