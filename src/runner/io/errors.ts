/** Something for the user to mend. The message is complete, so no stack is shown. */
export class InputError extends Error {
  override name = 'InputError';
}

/** The driver cannot be loaded, or reached something that is not modelled. Nothing more can be learnt by running it. */
export class DriverRefused extends InputError {}

export const enum Exit {
  clean = 0,
  found = 1,
  badInput = 2,
  simulatorFailed = 3,
  interrupted = 130,
}

/** Why a file could not be used, without Node's error code and call name. */
export function fileProblem(path: string, cause: unknown): InputError {
  const message = cause instanceof Error ? cause.message : String(cause);
  return new InputError(`${path}: ${/^E[A-Z]+: ([^,]+)/.exec(message)?.[1] ?? message}`, { cause });
}
