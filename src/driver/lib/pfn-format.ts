// In the valid-flag design a driver chooses the layout of a range fault's results, to suit its hardware.
import { HMM_PFN_ERROR, HMM_PFN_VALID, HMM_PFN_WRITE, hmmPfnToPage } from '../../shared/api.js';

export interface PfnFormat {
  flags: { valid: number; write: number };
  /** Whole entries, for addresses without a page. */
  values: { none: number; error: number };
  /** Where the page frame number starts. */
  shift: number;
}

export function toDeviceEntry({ flags, values, shift }: PfnFormat, hmmPfn: number): number {
  if (hmmPfn & HMM_PFN_ERROR) return values.error;
  if (!(hmmPfn & HMM_PFN_VALID)) return values.none;
  return (hmmPfnToPage(hmmPfn) << shift) | flags.valid | (hmmPfn & HMM_PFN_WRITE ? flags.write : 0);
}
