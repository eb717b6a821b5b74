// What soak, merge and worker share as commands.
import type { Command } from 'commander';
import { conclude } from '../command-kit.js';
import { Exit } from '../errors.js';
import { clearProgress } from '../output/progress.js';
import { printToStderr } from '../output/text.js';
import { soakLines } from './output.js';
import type { SoakReport } from './summary.js';

export function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

export function onNotice(text: string): void {
  clearProgress();
  printToStderr([text]);
}

/** A usage error repeats what was typed, such as a misspelt --queue=URL. */
export function withoutPasswords(command: Command): Command {
  return command.configureOutput({ outputError: (text, write) => write(text.replace(/:\/\/.*@/s, '://***@')) });
}

export function concludeSoak(report: SoakReport, json: boolean | undefined): void {
  conclude(report, json, () => soakLines(report));
  if (report.findings.length === 0 && report.errors.length > 0) process.exitCode = Exit.simulatorFailed;
}
