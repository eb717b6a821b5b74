// All that the runtime may call.
import { driverPasses } from '../../shared/log/probes.js';
import { accessImports } from './accesses.js';
import { classicImports } from './classic.js';
import { fenceImports } from './fences.js';
import { hardwareImports } from './hardware.js';
import { heapImports } from './heap.js';
import type { Imports } from './instance.js';
import { jobImports } from './jobs.js';
import { lockImports } from './locks.js';
import { program } from './memory.js';
import { migrationImports } from './migration.js';
import { mmImports } from './mm.js';
import { notifierImports } from './notifiers.js';
import { pageImports } from './pages.js';
import { pinImports } from './pins.js';
import { rcuImports } from './rcu.js';
import { reportImports } from './reports.js';
import { taskImports } from './task.js';
import { waitImports } from './waits.js';
import { workImports } from './work.js';

const { probes } = program;

export const IMPORTS: Imports = {
  ml_passes: (unit: number, probe: number) => driverPasses(probes[unit][probe]),
  ...accessImports,
  ...classicImports,
  ...fenceImports,
  ...hardwareImports,
  ...heapImports,
  ...jobImports,
  ...lockImports,
  ...migrationImports,
  ...mmImports,
  ...notifierImports,
  ...pageImports,
  ...pinImports,
  ...rcuImports,
  ...reportImports,
  ...taskImports,
  ...waitImports,
  ...workImports,
};
