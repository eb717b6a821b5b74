import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import layers from '../scripts/layers.cjs';
import { ROOT } from './helpers.js';

const page = readFileSync(join(ROOT, 'docs/architecture.md'), 'utf8');

test.each(Object.entries(layers))(
  'the architecture lists the floors of %s in the order that the linter holds',
  (root, floors) => {
    const table = page.split(`| In \`${root}\` |`)[1].split('\n\n')[0];
    expect(table.match(/(?<=^\| `)[\w.-]+/gm)).toEqual(floors);
  },
);
