import { DEFAULT_SETTINGS, type Settings } from './config.js';

/** This thread's copy, refreshed whenever it joins a run. */
export const settings: Settings = { ...DEFAULT_SETTINGS };
