import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { listBugs } from '../dist/runner/options/drivers.js';
import { ROOT } from './helpers.js';

const bugs = await listBugs();

test('docs/bugs.md has a row for each bug, with its kinds', () => {
  const rows = readFileSync(join(ROOT, 'docs/bugs.md'), 'utf8').split('\n');
  for (const { name, kinds } of bugs)
    expect(
      rows.find((row) => row.startsWith(`| \`${name}\` |`)),
      name,
    ).toContain(`| ${kinds.join(', ')} |`);
});
