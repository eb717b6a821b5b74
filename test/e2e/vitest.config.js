import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import base from '../../vitest.config.js';

// Tests that need more than Node (Chromium, Redis, a C compiler or npm), and the slowest that do not.
// Each is heavy, so one file runs at a time.
export default defineConfig({
  root: fileURLToPath(new URL('../..', import.meta.url)),
  test: { ...base.test, include: ['test/e2e/**/*.test.js'], exclude: [], fileParallelism: false, maxWorkers: 1 },
});
