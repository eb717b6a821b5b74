// How the collapse of one table can end.
import { EAGAIN, EBUSY, EINVAL, ENOMEM } from '../base/errno.js';

/** Each outcome's errno, and whether the tables after it are still tried. */
export const OUTCOMES = {
  done: { error: 0, goesOn: true },
  unfit: { error: -EINVAL, goesOn: true },
  inUse: { error: -EAGAIN, goesOn: true },
  invalid: { error: -EINVAL, goesOn: false },
  unfilled: { error: -EBUSY, goesOn: false },
  noMemory: { error: -ENOMEM, goesOn: false },
};
export type Outcome = keyof typeof OUTCOMES;
