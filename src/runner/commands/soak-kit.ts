// What soak, merge and worker share as commands.
import type { Command } from 'commander';
import { soakLines } from '../campaign/output.js';
import type { SoakReport } from '../campaign/summary.js';
import { Exit } from '../io/errors.js';
import { clearProgress } from '../io/progress.js';
import { printToStderr } from '../io/text.js';
import { conclude } from './kit.js';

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
