import type { MachineSettings } from '../../shared/base/settings.js';
import { countDevices, type Program } from '../../workers/program/vocabulary.js';
import { InputError } from '../io/errors.js';
import { type MachineOptions, machineSettings } from '../options/options.js';

/** Settings with as many devices as the programs name. */
export function machineFor(
  programs: readonly Program[],
  options: MachineOptions,
  defaults: Partial<MachineSettings> = {},
): MachineSettings {
  const needed = programs.reduce((most, program) => Math.max(most, countDevices(program)), 0);
  const machine = machineSettings(options, defaults);
  if (options.gpus !== undefined && options.gpus < needed)
    throw new InputError(`the program uses dev${needed - 1}, so --gpus must be at least ${needed}`);
  return { ...machine, gpus: Math.max(machine.gpus, needed) };
}
