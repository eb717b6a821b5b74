import { execFile } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { CLI, ROOT, scratch } from '../helpers.js';

const PROGRAMS = { mirrorlab: CLI, vitest: join(ROOT, 'node_modules/vitest/vitest.mjs') };

/** A program and its arguments. What is not for npx goes to a shell. */
function commandOf(line, cwd) {
  if (!line.startsWith('npx')) return ['sh', ['-c', line]];
  const [npx, no, dashes, program, ...words] = line.replace(/ *#.*/, '').split(' ');
  expect([npx, no, dashes]).toEqual(['npx', '--no', '--']);
  const args = words.map((word) => {
    const [folder] = word.split('/');
    return word.includes('*') ? join(folder, readdirSync(join(cwd, folder))[0]) : word;
  });
  return [process.execPath, [PROGRAMS[program], ...args]];
}

function run(line, cwd) {
  return new Promise((resolve) =>
    execFile(...commandOf(line, cwd), { cwd }, (error, stdout, stderr) =>
      resolve({ code: error?.code ?? 0, output: stdout + stderr }),
    ),
  );
}

function patch(path, diff) {
  const side = (other) => diff.replace(new RegExp(`^\\${other}.*\n`, 'gm'), '').replace(/^./gm, '');
  const source = readFileSync(path, 'utf8');
  expect(source).toContain(side('+'));
  writeFileSync(path, source.replace(side('+'), side('-')));
}

/** Does all that a page says, and gives the output of its last command. */
async function follow(page, driver) {
  const cwd = scratch();
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(ROOT, join(cwd, 'node_modules/mirrorlab'), 'junction');
  symlinkSync(join(ROOT, 'node_modules/vitest'), join(cwd, 'node_modules/vitest'), 'junction');
  const blocks = [...readFileSync(join(ROOT, 'docs', page), 'utf8').matchAll(/(.*)\n\n```(\w+)\n([^]*?)```/g)];
  let last;
  for (const [, lead, language, text] of blocks) {
    if (language === 'diff') patch(join(cwd, driver), text);
    if (['ts', 'c'].includes(language))
      writeFileSync(join(cwd, /`(.*?)`:$/.exec(lead.slice(lead.lastIndexOf(' as ')))[1]), text);
    if (language === 'text') for (const piece of text.split('...')) expect(last.output).toContain(piece.trim());
    if (language !== 'sh') continue;
    for (const line of text.trim().split('\n')) {
      last = await run(line, cwd);
      expect(last.code, `${line}\n${last.output}`).toBe(Number(/exits with (\d)/.exec(line)?.[1] ?? 0));
    }
  }
  return last.output;
}

test('the tutorial works as written', { timeout: 300_000 }, async () => {
  expect(await follow('tutorial.md', 'my-driver.ts')).toContain('2 passed');
});

test('the tutorial for C works as written', { timeout: 300_000 }, async () => {
  expect(await follow('tutorial-c.md', 'my-driver.c')).toContain('c:test_hmm, seed 1');
});
