/** What a thread sends to the main thread when its driver prints. */
export interface Printed {
  /** Its place among all that the machine's threads have printed. */
  number: number;
  thread: number;
  text: string;
  /** Counts from 1 while the thread loads the driver. */
  nthAtLoad?: number;
  /** In a traced run: which run, and after how many of its events. */
  place?: { run: number; after: number; step: number; actor: string; site?: string };
}
